"""Input that is too large, too deep or too wide to list."""

import sys
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

from water_envs import InputError, files
from water_envs.data import read_log
from water_envs.data.series import resample
from water_envs.data.tables import file_key, units


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_workbook_with_a_far_cell_reads(read):
    values, told = read(Path(__file__).with_name("files") / "far-cell.xlsx", "a", steps=1000)
    assert values == [0.5] * 300
    assert "row 1048576" in told


def test_a_wide_line_does_not_cost_a_wide_table(read, save):
    path = save("time,flow" + "," * 16_000 + "note\n" + "".join(f"{i},1\n" for i in range(5000)))
    read(save("time,flow\n0,1\n"))  # Imports are not measured.
    assert peak_megabytes(lambda: read(path)) < 20  # The full rectangle would take 1,280.


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        pytest.param("1.5," * 1_000_000, "1 MB in one line", id="long line"),
        pytest.param("1.5," * 20_000, "16,384 columns", id="wide line"),
        pytest.param("a," * 1000 + "\n" + "1,2\n" * 11_000, "scattered cells", id="scattered"),
    ],
)
def test_oversized_text_is_refused(read, save, text, limit):
    with pytest.raises(InputError, match=f"too large: the limit is .*{limit}"):
        read(save(text))


@pytest.mark.parametrize(
    ("limit", "workbook"),
    [("MB", False), ("rows", False), ("cells", False), ("MB_unpacked", True), ("rows", True)],
)
def test_each_limit_is_held(read, save, monkeypatch, limit, workbook):
    monkeypatch.setitem(file_key.SIZE_LIMITS, limit, 1e-6 if "MB" in limit else 3)
    path = save(data=[["flow"], [1], [2], [3]]) if workbook else save("flow\n1\n2\n3\n")
    with pytest.raises(InputError, match=f"the limit is .* {limit.replace('_', ' ')}"):
        read(path)


def test_the_count_of_steps_is_the_true_one(read, monkeypatch):
    monkeypatch.setattr(resample, "MAX_STEPS", 1000)
    assert len(read(pd.Series([1, 2], index=[0.0, 900]), steps=2000)[0]) == 901
    assert "of its 901 steps" in read(pd.Series([1, 2], index=[0.0, 900]))[1]
    with pytest.raises(InputError, match="covers 1,201 steps"):
        read(pd.Series([1, 2], index=[0.0, 1200]))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("a = " + "[" * 2000 + "]" * 2000, id="arrays"),
        pytest.param("a = " + "[" * 40 + "]" * 40, id="arrays that parse"),
        pytest.param("a = " + "{b = " * 2000 + "1" + "}" * 2000, id="tables"),
        pytest.param("a" + ".b" * 100_000 + " = 1", id="dotted key"),
    ],
)
def test_deep_toml_is_refused(save, text):
    with pytest.raises(InputError, match="limit of 32 deep"):
        files.read_toml(save(text))


def test_deep_or_large_json_is_refused(save, monkeypatch):
    def nested(depth):
        return save('{"format": 1, "a": ' + "[" * depth + "]" * depth + "}")

    assert files.read_json(nested(31), "a model", 1)["format"] == 1
    for depth in (32, 100_000):
        with pytest.raises(InputError, match="limit of 32 deep"):
            files.read_json(nested(depth), "a model", 1)
    monkeypatch.setattr(files, "MAX_JSON_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        files.read_json(nested(1), "a model", 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_toml_reads_in_any_usual_encoding(save, encoding):
    assert files.read_toml(save('unit = "m³/d"\n'.encode(encoding))) == {"unit": "m³/d"}


def test_every_column_can_be_listed(save):
    def wide(count):
        return save(",".join(f"FT{i}x" for i in range(count)) + "\n" + "1," * count + "\n")

    with pytest.raises(InputError, match=r"'FT0x'.*'FT99x'\.$"):
        read_log(wide(100), ["flow"])
    with pytest.raises(InputError, match=r"one of: 'FT49x', 'FT490x'.*300 more \(give part"):
        read_log(wide(500), ["ft49"])


def test_a_broken_pint_is_not_a_wrong_unit(read, save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    monkeypatch.setattr(units, "_registry", units._registry.__wrapped__)
    units._parsed.cache_clear()
    with pytest.raises(ImportError, match="upgrade pint"):
        read(save("time,flow (L/s)\n0,100\n"))
