"""Values that a historian flags as bad are missing, whatever its convention."""

import numpy as np
import pytest

from water_envs import InputError
from water_envs.data import read_log


def table(header, *rows):
    return "\n".join([f"time (min),{header}", *(f"{i},{row}" for i, row in enumerate(rows))])


def missing(log):
    return {name: np.flatnonzero(np.isnan(v)).tolist() for name, v in log.columns.items()}


def test_samples_of_historians(read, files):
    assert read(files / "quality_codes.csv", tag="FT1")[0] == [0.5] * 40
    for name in ("quality_bad.csv", "quality_codes.csv"):
        assert [*missing(read_log(files / name)).values()] == [[10, 11, 12]]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        *(("Quality", 192, code) for code in (0, 8, 24, 28, 64, 84)),
        ("OPCQuality", 216, 0),
        ("Quality", "192.0", "0.0"),
        ("Quality", "0xC0", "0x18"),
        ("StatusCode", 0, 2150694912),
        ("StatusCode", 0, -2144272384),
        ("Status", "0x00000000", "0x40900000"),
        *(("Quality", "Good", x) for x in ("Bad", "Uncertain", "BadNoCommunication", "Not Good")),
        ("Quality", "Good_LocalOverride", "Bad_Stale"),
        ("Data Quality", "Good (192)", "Bad (0)"),
        *(("Status", "OK", x) for x in ("Comm Failure", "I/O Timeout", "Sensor fault", "Offline")),
        ("Flag", "", "Suspect"),
        ("Quality", "True", "False"),
        ("Validity", 1, 0),
        ("Validity", "Valid", "Invalid"),
        ("IsGood", "True", "False"),
        ("is_valid", "Y", "N"),
        ("Questionable", "FALSE", "TRUE"),
        ("Error", 0, 17),
        ("Flow_Quality", 192, 0),
        ("flowValid", 1, 0),
        ("Condition", "Good", "Bad"),
        ("State", "OK", "Error"),
        ("Meter status", "OK", "Comm Failure"),
        ("FT1 quality", 192, 0),
        ("Q", 192, 0),
        ("Quality (OPC)", 192, 0),
        ("Quality", "G", "B"),
    ],
)
def test_each_convention(read, save, name, good, bad):
    path = save(table(f"Flow,{name}", f"1,{good}", f"0,{bad}", f"3,{good}"))
    values, told = read(path)
    assert values == [1, 2, 3]
    assert "not known" not in told
    assert missing(read_log(path)) == {"Flow": [1]}


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("A,Quality,B,Quality", "apbq"),
        ("Quality,A,Quality,B", "paqb"),
        ("A,Quality,B,Quality.1", "apbq"),
        ("A,B,B Status,A Status", "abqp"),
        ("FT1.Value,FT10.Value,FT1.Quality,FT10.Quality", "abpq"),
        ("A (L/s),A_flag,B (m),B_flag", "apbq"),
        ("Flow 1,Flow 2,Flow 2 Q,Flow 1 Q", "abqp"),
    ],
)
def test_each_value_has_its_own_flag(save, header, order):
    cells = {"a": "123", "b": "456", "p": ["Bad", "Good", "Good"], "q": ["Good", "Good", "Bad"]}
    rows = [",".join(cells[key][row] for key in order) for row in range(3)]
    assert [*missing(read_log(save(table(header, *rows)))).values()] == [[0], [2]]


def test_one_flag_may_serve_the_row(save):
    assert missing(read_log(save(table("A,B,Valid", "1,2,1", "1,2,0")))) == {"A": [1], "B": [1]}


@pytest.mark.parametrize(("name", "cells"), [("Quality", "01"), ("Flag", "AE"), ("QC", "14")])
def test_a_flag_that_is_not_understood_is_named(read, save, name, cells):
    values, told = read(save(table(f"Flow,{name}", f"1,{cells[0]}", f"2,{cells[1]}")))
    assert values == [1, 2]
    assert f"column '{name}' may flag bad values" in told


def test_a_pumps_status_is_no_flag(save):
    for header, rows in (("Pump Status", ("1,1", "0,0")), ("Status", ("1,Running", "0,Stopped"))):
        log = read_log(save(table(f"Flow,{header}", *rows)))
        assert {name: v.tolist() for name, v in log.columns.items()} == {
            "Flow": [1, 0],
            header: [1, 0],
        }
        assert not log.notes


def test_a_controllers_error_is_no_flag(save):
    for errors in (["0", "-1", "1"], ["0", "0.5", "0"], ["3", "2", "0"]):
        log = read_log(save(table("y,Error", *(f"1,{error}" for error in errors))))
        assert missing(log) == {"y": [], "Error": []}


def test_a_refusal_says_that_all_were_flagged(read, save):
    with pytest.raises(InputError, match=r"(?s)no numbers.*2 values that 'Valid' marks as bad"):
        read(save(table("Flow,Valid", "1,0", "2,0")))
