"""Headers with empty rows and comments, amounts per interval, and signs that follow a number."""

import pytest

from water_envs import InputError
from water_envs.data import read_log


@pytest.mark.parametrize("column", [3, "FT_10", "ft_10 value"])
def test_tags_and_units_above_an_empty_row(read, files, column):
    assert read(files / "spaced_header.csv", step=60, column=column)[0][:2] == pytest.approx(
        [1.2, 1.26]
    )


@pytest.mark.parametrize(
    "header",
    [
        "Time,FT1,LT2\n\n,L/s,m",
        "Time,FT1,LT2\n,,\nUnits,L/s,m\n",
        "Tag,FT1,LT2\n\nUnit,L/s,m\n\nTime,Value,Value",
        "Report\n\nUnit:,L/s,m\nTag:,FT1,LT2\n\nTime,Flow,Level",
    ],
)
def test_empty_rows_in_a_header(save, header):
    log = read_log(save(f"{header}\n2031-01-13 00:00,1,2\n2031-01-13 01:00,3,4"), ["FT1", "LT2"])
    assert log.units == {"FT1": "L/s", "LT2": "m"}
    assert log.columns["LT2"].tolist() == [2, 4]


def test_a_column_that_is_nearly_empty_is_no_zone(read, files):
    values, told = read(files / "flag_column.csv", step=60)
    assert values[:2] == pytest.approx([12, 12.06])
    assert "'Mark'" in told


@pytest.mark.parametrize("separator", ["   ", ",", "\t"])
def test_a_comment_is_no_row_of_names(save, files, separator):
    lines = (files / "comment_names.txt").read_text().splitlines()
    log = read_log(save("\n".join([*lines[:4], *(separator.join(x.split()) for x in lines[4:])])))
    assert log.units == {"column 2": "cm", "column 3": "cm"}
    assert log.columns["column 2"][0] == 100.5


def test_a_comments_unit_is_the_values(save):
    log = read_log(save("# Unit: cm\nt,Value,Quality\n0,1,192\n1,2,0\n"))
    assert (log.units, str(log.columns["Value"][1])) == ({"Value": "cm"}, "nan")
    assert read_log(save("# Unit: cm\n0,1\n1,3\n2,2\n")).units == {"column 2": "cm"}


@pytest.mark.parametrize("name", ["per_15_min.csv", "per_15_min_two.csv"])
def test_an_amount_per_interval(read, files, name):
    assert set(read(files / name)[0]) == {3}


@pytest.mark.parametrize(
    ("label", "amount"),
    [
        ("Flow (m³/15min)", 45),
        ("Flow [m3 per 30 minutes]", 90),
        ("flow_m3_per_15min", 45),
        ("Flow m3/2h", 360),
        ("Flow (L/10 s)", 500),
        ("Flow (m3/24h)", 4320),
        ("Flow (m3/5-min)", 15),
    ],
)
def test_other_amounts_per_interval(read, save, label, amount):
    assert read(save(f"time (min),{label}\n0,{amount}\n"))[0] == pytest.approx([3])


def test_an_amount_needs_its_interval(read, save):
    path = save("time (min),Volume (m3)\n0,45\n")
    with pytest.raises(InputError, match="unit=m3/15min"):
        read(path)
    assert read(path, unit="m3/15min")[0] == [3]
    with pytest.raises(InputError, match="'m3/interval', cannot be converted"):
        read(save("time (min),Flow\n,m3/interval\n0,45\n"))


def test_a_minus_may_follow_its_number(read, files, save):
    assert read(files / "trailing_minus.csv", "price", 60)[0][9:11] == [40.5, -12.5]
    cells = ["12,5-", "1.234,5-", "12,5 -", "(12,5)", "–12,5", "12,5- €", "7-", "12,-"]
    log = read_log(save("t;x\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))))
    assert log.columns["x"].tolist() == [-12.5, -1234.5, -12.5, -12.5, -12.5, -12.5, -7, 12]


def test_a_refusal_keeps_the_notes_that_explain_it(dataset, files, save):
    path = save((files / "trailing_minus.csv").read_text().replace("12.5-", "low"))
    with pytest.raises(InputError, match=r"(?s)longer data.*14 cells as missing \('low'\)"):
        dataset(5, 288, midnight=True, price=path)
