"""One series, saved in the ways that people save it."""

import datetime as dt
import gzip

import numpy as np
import pandas as pd
import pytest

from water_envs import InputError

PLAIN = "time (min),flow (m³/h)\n0,60\n1,1230.6\n2,90\n"
FLOWS = pytest.approx([1, 20.51, 1.5])
ROWS = [["time (min)", "flow (m³/h)"], [0, 60], [1, 1230.6], [2, 90]]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r"),
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "encoded twice": PLAIN.encode().decode("cp1252"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": "# " + PLAIN.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1230", "1.230"),
    "thousands spaces": GERMAN.replace("1230", "1\u00a0230"),
    "thousands commas": PLAIN.replace("1230.6", '"1,230.6"'),
    "quoted decimal comma": PLAIN.replace("1230.6", '"1230,6"'),
    "exponent": PLAIN.replace("1230.6", "1.2306E+03"),
    "declared separator": "sep=;\n" + GERMAN,
    "whole lines quoted": "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
    "title": "North works, inlet\n\n" + PLAIN,
    "export details": "Exported,2024-01-31\nRows,3\nLatitude,51.5\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,\n\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "total": PLAIN + "Total,1380.6\n",
    "footer": PLAIN + "End of report\n",
    "header repeated": PLAIN.replace("2,90", "time (min),flow (m³/h)\n2,90"),
    "capitals": PLAIN.upper(),
    "units row": "time,flow\nmin,m3/h\n0,60\n1,1230.6\n2,90",
    "units in cells": "time (min),flow\n0,60 m3/h\n1,1230.6 m3/h\n2,90 m3/h",
    "snake case": "time_s,flow_m3_h\n0,60\n60,1230.6\n120,90",
    "time last": "flow [m^3/h],Time [min]\n60,0\n1230.6,1\n90,2",
    "newest first": "time (min),flow (m³/h)\n2,90\n1,1230.6\n0,60",
    "out of order": "time (min),flow (m³/h)\n0,60\n2,90\n1,1230.6",
    "row repeated": PLAIN + "2,90\n",
    "pandas index": ",time (min),flow (m³/h)\n0,0,60\n1,1,1230.6\n2,2,90",
    "pandas index alone": ",flow (m³/h)\n0,60\n1,1230.6\n2,90",
    "no header": "0,1\n1,20.51\n2,1.5",
    "one column": "flow\n1\n20.51\n1.5",
    "one column with commas": "flow\n1,0\n20,51\n1,5",
    "one column with its unit": "flow, m3/h\n60\n1230,6\n90",
    "unit above the name": ",flow (m3/h)\ntime,FT101\n0,60\n1,1230.6\n2,90",
    "unit in the details": "Unit:,m3/h\ntime,FT101\n0,60\n1,1230.6\n2,90",
    "one-letter names": "Site,North\nt,h\n0,1\n1,20.51\n2,1.5",
    "pandas durations": "t,q\n0 days 23:59:00,1\n1 days 00:00:00,20.51\n1 days 00:01:00,1.5",
    "minutes and seconds": "time (mm:ss),flow\n00:00,1\n01:00,20.51\n02:00,1.5",
    "times of day": "time,flow\n23:59,1\n00:00,20.51\n00:01,1.5",
}


@pytest.mark.parametrize("how", SAVED)
def test_text_gives_the_same_series_however_it_is_saved(read, save, how):
    assert read(save(SAVED[how]))[0] == FLOWS


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": ROWS},
        {"notes": [["Exported by"], ["Version", 2]], "data": ROWS},
        {"data": [["Inlet"], [], *([None, *row] for row in ROWS)]},
        {"data": [[str(cell).replace(".", ",") for cell in row] for row in ROWS]},
        {"data": [[line] for line in PLAIN.splitlines()]},
        {"data": [ROWS[0], *([dt.datetime(2024, 1, 2, 0, t), q] for t, q in ROWS[1:])]},
        {
            "data": [
                ["date", *ROWS[0]],
                *([dt.date(2024, 1, 2), dt.time(0, t), q] for t, q in ROWS[1:]),
            ]
        },
    ],
)
def test_workbooks_do_too(read, save, sheets):
    assert read(save(**sheets))[0] == FLOWS


def test_a_typed_number_is_not_taken_for_thousands(read, save):
    assert read(save(data=[["flow"], [1.234], ["2,5"], ["1,125"]]))[0] == [1.234, 2.5, 1.125]


def test_several_sheets_need_a_choice(read, save):
    path = save(North=ROWS, South=[ROWS[0], [0, 120], [1, 180], [2, 60]])
    with pytest.raises(InputError, match="sheet as one of: 'North', 'South'"):
        read(path)
    assert read(path, sheet="south")[0] == read(path, sheet=2)[0] == pytest.approx([2, 3, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,flow\n", "no rows of numbers"),
        ("time,flow\n0,Bad\n1,Bad\n", "no column of numbers"),
        ("time,flow,status\n0,1,200.5,Good\n1,2,Good\n", "row 2 has 4 cells"),
        ("time,flow x1000 (m3/d)\n0,9\n1,8\n", "'x1000 m3/d', cannot be converted"),
        ("time,flow\n0,1,5\n1,2\n", "row 2 has 3 cells"),
        ('time,flow\n0,"1\n1,2\n2,3\n', "row 2 opens a quote"),
        ('time,flow\n0,"1,234"\n1,987\n', "1234 or 1.234.*decimal=point"),
        ("time;flow\n0;1.234\n1;987\n", "decimal=comma"),
        ("time,flow (L/s)\n0,5\n1,5 m3/h\n", "row 3.*one unit"),
        ("time,x,y\n0,1,2\n1,2,3\n", "column as one of: 'x', 'y'"),
        ("time,level (m)\n0,1\n1,2\n", "cannot be converted to m³/min"),
        ("time,flow\n0,1\n1,-999\n", "row 3 has -999"),
        ("time,flow\n0,21477\n1,21474\n", "far outside.*unit.*mean"),
        ("time,flow\n0,0.002\n1,0.003\n", "far outside.*unit.*mean"),
        ("time,flow\n0,1\n0,2\n1,1\n1,2\n", "rows 2 and 3 have the same time"),
        (gzip.compress(PLAIN.encode() * 50, mtime=0), "not a table of text"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("<html><table>", "HTML"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, save, content, message):
    with pytest.raises(InputError, match=rf"0\.csv.*{message}"):
        read(save(content))


def test_decimal_settles_a_doubtful_mark(read, save):
    path = save("time\tflow\n0\t1,234\n1\t2,500\n")
    assert read(path, "a", decimal="comma")[0] == [1.234, 2.5]
    assert read(path, "a", decimal="point")[0] == [1234, 2500]


def test_a_missing_file(read, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "none.csv")


def test_a_damaged_first_row_is_not_the_header(read, save):
    values, told = read(save("time (min),flow (m³/h)\nabout 0,30\n1,60\n2,120\n"))
    assert values == pytest.approx([1, 2])
    assert "row 2" in told


def test_a_column_matches_whole_less_unit_and_case(read, save):
    path = save("t,DMA 10 (m3/min),DMA 1 (m3/min)\n0,10,1\n1,10,1\n")
    for column in ("dma 1", "DMA 1 (m3/min)", 3, "3"):
        assert read(path, column=column)[0] == [1, 1]
    with pytest.raises(InputError, match=r"no column 'DMA'.*'DMA 10"):
        read(path, column="DMA")


def test_group_names_tell_equal_names_apart(read, save):
    path = save(",North,,South,\nt,flow,level,flow,level\n0,1,5,2,6\n1,1,5,2,6\n")
    assert read(path, column="south flow")[0] == [2, 2]


def test_a_historians_table(read, save):
    path = save(
        "TagName,Timestamp,Value,Quality,Units\n"
        "FT-10,2024-01-01 00:00,9,Good,L/s\nFT-1,2024-01-01 00:00,60,Good,m3/h\n"
        "FT-10,2024-01-01 00:01,9,Good,L/s\nFT-1,2024-01-01 00:01,0,Bad,m3/h\n"
        "FT-10,2024-01-01 00:02,9,Good,L/s\nFT-1,2024-01-01 00:02,180,Good,m3/h\n"
    )
    values, told = read(path, tag="ft-1")
    assert values == pytest.approx([1, 2, 3])
    assert "marks as bad" in told
    for options in ({}, {"tag": "FT"}):
        with pytest.raises(InputError, match="tag as one of: FT-10, FT-1"):
            read(path, **options)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Datetime (UTC),Country,Zone name,Zone id,Carbon intensity gCO₂eq/kWh (direct),"
            f"Carbon intensity gCO₂eq/kWh ({life_cycle}),Carbon-free energy percentage (CFE%),"
            "Renewable energy percentage (RE%),Data source,Data estimated,Data estimation method",
            "2024-01-01 0{0}:00:00,Italy,North Italy,IT-NO,150,20{0},55.1,40.2,entsoe.eu,false,",
        )
        for life_cycle in ("Life cycle", "LCA")
    ]
    + [
        (
            "Datetime (UTC), Actual Carbon Intensity (gCO2/kWh), "
            "Forecast Carbon Intensity (gCO2/kWh), Index",
            "2024-01-01T0{0}:00Z,20{0},150,moderate",
        ),
        ("from,to,forecast,actual,index", "2024-01-01T0{0}:00Z,2024-01-01T0{0}:30Z,150,20{0},low"),
    ],
)
def test_carbon_exports_work_as_downloaded(read, save, header, row):
    path = save("\n".join([header, *map(row.format, range(3))]))
    values, told = read(path, "carbon", step=60)
    assert values == [200, 201, 202]
    assert "column chooses another" in told


US_GALLON = 3.785411784e-3  # m³


@pytest.mark.parametrize(
    ("signal", "header", "factor"),
    [
        *(
            ("inflow", f"q{unit}", 0.06)
            for unit in (" (L/s)", " [l/S]", " in l/sec", "_lps", " (L s⁻¹)")
        ),
        *(("inflow", f"q{unit}", 1 / 60) for unit in (" (m³/h)", " M3/HR", "_m3h", " / m3/h")),
        ("inflow", "q (m3/d)", 1 / 1440),
        ("inflow", "q (m3 per day)", 1 / 1440),
        ("inflow", "q (Ml/d)", 1000 / 1440),
        ("inflow", "q (ml/d)", 1000 / 1440),
        ("inflow", "q (mL/min)", 1e-6),
        ("inflow", "q (cfs)", 0.3048**3 * 60),
        ("inflow", "q gpm", US_GALLON),
        ("inflow", "q (MGD)", US_GALLON * 1e6 / 1440),
        ("demand", "q (L/s)", 0.06 / US_GALLON),
        ("demand", "q (gal/min)", 1),
        ("carbon", "c (gCO₂/kWh)", 1),
        ("carbon", "c (kg/MWh)", 1),
        ("carbon", "c (kg CO2e/kWh)", 1000),
        ("carbon", "c (tCO2/MWh)", 1000),
        ("carbon", "c (lbs CO2/MWh)", 0.45359237),
        ("carbon", "c_gco2_per_kwh", 1),
        ("haze", "h (NTU)", 1),
    ],
)
def test_units_in_a_header_are_converted(read, save, signal, header, factor):
    wanted = {"inflow": 10, "demand": 3000, "carbon": 300, "haze": 5}[signal]
    values, told = read(save(f"time (min),{header}\n0,{wanted / factor}\n"), signal)
    assert values == pytest.approx([wanted])
    assert "no unit" not in told


def test_what_is_assumed_is_told(read, save):
    told = read(save("time,value\n0,1\n1,2\n2,99\n"))[1]
    for assumption in ("taken as m³/min", "taken as min", "99 in row 4"):
        assert assumption in told


def test_unit_and_mean(read, save):
    path = save("time,value\n0,600\n1,1800\n")
    assert read(path, unit="m3/h")[0] == pytest.approx([10, 30])
    assert read(path, mean=2)[0] == pytest.approx([1, 3])


def test_arrays_and_pandas(read):
    stamps = pd.date_range("2024-03-31 01:59", periods=3, freq="min", tz="Europe/Rome")
    for content in (
        [1, 20.51, 1.5],
        np.array([[1], [20.51], [1.5]]),
        np.array([[0, 1], [1, 20.51], [2, 1.5]]),
        pd.Series([1, 20.51, 1.5], index=[7, 8, 9]),
        pd.Series([60, 1230.6, 90], index=stamps, name="flow (m3/h)"),
        pd.Series([1, 20.51, 1.5], index=stamps - stamps[0]),
        pd.DataFrame({"when": stamps, "flow": [1, 20.51, 1.5]}),
    ):
        assert read(content)[0] == FLOWS
    assert read(pd.Series([1, 3], index=[0, 2]))[0] == [1, 2, 3]
    assert read(np.ma.masked_equal([1, -9, 3], -9))[0] == [1, 2, 3]


@pytest.mark.parametrize("content", [[], 3.0, ["x"], [np.nan], np.ones((2, 2, 2)), object()])
def test_what_is_not_a_series_is_refused(read, content):
    with pytest.raises(InputError, match="data for inflow"):
        read(content)
