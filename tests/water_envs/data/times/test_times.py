import numpy as np
import pandas as pd
import pytest

from water_envs import InputError
from water_envs.data import read_log

STAMPS = pd.date_range("2024-03-12 22:00", periods=16, freq="90min")


def table(times, header="time"):
    return f"{header};x\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%dT%H:%MZ",
        "%Y-%m-%d %H:%M:%S+05:30",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M:%S",
        "%a, %d %B %Y %H:%M GMT",
        "%b %d, %Y, %I:%M %p",
        "%d. März %Y %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
    ],
)
def test_usual_spellings(save, spelling):
    log = read_log(save(table(STAMPS.strftime(spelling))))
    assert (log.stamps == STAMPS).all()
    assert log.time_unit == "s"
    assert log.time.tolist() == [5400 * i for i in range(16)]


def test_serial_dates_and_unix_time(save):
    serial = (STAMPS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    unix = (STAMPS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    for times in (np.round(serial, 6), unix, unix * 1000):
        log = read_log(save(table(times)))
        assert (log.stamps == STAMPS).all()
        assert "read its times as" in log.notes[0]
    days = "date,time,x\n45363,23:00,1\n45364,00:00,2\n"
    assert read_log(save(days)).stamps[1] == np.datetime64("2024-03-13")


def test_a_date_and_its_hour(save):
    log = read_log(save("Date,Hour,x\n2024-01-01,23,1\n2024-01-02,0,2\n,1,3\n"))
    assert (log.time.tolist(), list(log.columns)) == ([0, 3600, 7200], ["x"])


def test_midnight_as_a_date_alone_or_as_24(save):
    times = ["13/01/2024 23:00", "13/01/2024 24:00", "14/01/2024 12:00", "15/01/2024"]
    assert (read_log(save(table(times))).time / 3600).tolist() == [0, 1, 13, 25]


def test_an_ambiguous_order_is_never_guessed(save):
    times = ["01/02/2024 00:00", "02/02/2024 00:00"]
    with pytest.raises(InputError, match=r"1 February 2024 or 2 January 2024.*date_format"):
        read_log(save(table(times)))
    for date_format, days in (("%d/%m/%Y %H:%M", 1), ("%m/%d/%Y", 31), ("DD/MM/YYYY", 1)):
        assert read_log(save(table(times)), date_format=date_format).time[1] == days * 86_400
    assert read_log(save(table(times, "Date (MM/DD/YYYY)"))).time[1] == 31 * 86_400
    with pytest.raises(InputError, match="ambiguous"):
        read_log(save(table(["24-03-10 00:00", "24-03-11 00:00"])))


def test_a_format_reads_an_unusual_spelling(save):
    path = save(table(STAMPS.strftime("%a %b %d %H:%M:%S %Y")))
    with pytest.raises(InputError, match=r"row 2.*date_format"):
        read_log(path)
    assert (read_log(path, date_format="%a %b %d %H:%M:%S %Y").stamps == STAMPS).all()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2024-02-28 00:00", "2024-02-30 00:00", "2024-03-01 00:00"], "row 3"),
        (["13/01/2024 00:00", "01/14/2024 00:00", "15/01/2024 00:00"], "row 3"),
        (["2024-11-01 00:00", "2024-12-01 00:00", "13/01/2024 00:00"], "swaps day and month"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00"], "timezone"),
    ],
)
def test_faulty_times_are_refused(save, times, message):
    with pytest.raises(InputError, match=message):
        read_log(save(table(times)))


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Rome", "2024-03-30"),
        ("Europe/Rome", "2024-10-26"),
        ("Europe/London", "2024-10-26"),
        ("America/Denver", "2024-03-09"),
        ("America/Denver", "2024-11-02"),
    ],
)
@pytest.mark.parametrize("minutes", [15, 60])
def test_time_runs_evenly_through_a_clock_change(save, zone, start, minutes):
    stamps = pd.date_range(start, periods=200, freq=f"{minutes}min", tz=zone)
    naive = stamps.tz_localize(None)
    inferred = read_log(save(table(naive)))
    assert "clock change" in inferred.notes[0]
    for log in (
        inferred,
        read_log(save(table(naive)), timezone=zone),
        read_log(save(table(stamps))),
        read_log(save(table(stamps.tz_convert("UTC"))), timezone=zone),
        read_log(save(table(stamps.tz_convert(None), "Time (UTC)")), timezone=zone),
    ):
        assert (np.diff(log.time) == 60 * minutes).all()
        assert (log.stamps == naive).all()
        assert log.columns["x"].tolist() == list(range(200))


def test_a_clock_that_never_changes(save):
    path = save(table(pd.date_range("2024-03-30", periods=72, freq="h")))
    assert (np.diff(read_log(path).time) == 3600).all()
    with pytest.raises(InputError, match="02:00:00 does not exist in Europe/Rome"):
        read_log(path, timezone="Europe/Rome")
    with pytest.raises(InputError, match="not known"):
        read_log(path, timezone="Rome")


def test_start_and_end(read, save):
    days = save(table(pd.date_range("2024-01-01", periods=8, freq="12h")))
    assert read(days, "a", step=720, start="2024-01-02", end="2024-01-03")[0] == [2, 3, 4, 5]
    assert read(days, "a", step=720, end=pd.Timestamp("2024-01-02"))[0] == [0, 1, 2]
    assert read(save(table(range(9), "t (h)")), "a", step=60, start=2, end="240 min")[0] == [
        2,
        3,
        4,
    ]
    with pytest.raises(InputError, match="runs from 2024-01-01"):
        read(days, "a", start="2025-01-01")


def test_a_log_keeps_its_columns_as_they_are(save):
    path = save("t (min),Level (cm),u [V],note\n5,1,Bad,x\n6,2,3,y\n")
    log = read_log(path)
    assert (log.time.tolist(), log.time_unit, log.stamps) == ([0, 1], "min", None)
    assert log.units == {"Level": "cm", "u": "V"}
    np.testing.assert_array_equal(log.columns["u"], [np.nan, 3])
    assert list(read_log(path, ["level", 3]).columns) == ["level", "u"]
    assert list(read_log(path, timed=False).columns) == ["t", "Level", "u"]


def test_a_rising_state_is_not_taken_for_time(save):
    path = save("h,T\n1,20\n1.5,21\n1.7,19\n1.8,20\n")
    assert read_log(path).time is None
    with pytest.raises(InputError, match="time_column"):
        read_log(path, timed=True)
