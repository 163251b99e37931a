"""Interval-ending stamps, numbered hours and periods, and days of 23 and 25 hours."""

import numpy as np
import pandas as pd
import pytest

from water_envs import InputError
from water_envs.data import read_log


@pytest.mark.parametrize(
    ("name", "options", "stamp", "price"),
    [
        ("interval_ending.csv", {}, "2031-01-13 05:00", 55),
        ("interval_ending.csv", {"stamps": "start"}, "2031-01-13 05:00", 54),
        ("hours_1_to_24.csv", {}, "2031-01-13 05:00", 55),
        ("hours_1_to_24.csv", {"stamps": "end"}, "2031-01-13 05:00", 55),
        ("hours_1_to_24.csv", {"stamps": "start"}, "2031-01-13 05:00", 54),
        ("hours_25.csv", {"timezone": "Europe/Rome"}, "2025-10-26 12:00", 37),
        ("hours_23.csv", {"timezone": "Europe/Rome"}, "2025-03-30 12:00", 35),
        ("periods.csv", {}, "2031-01-13 02:30", 55),
        ("inclusive_intervals.csv", {}, "2031-01-13 02:30", 55),
        ("inclusive_intervals.csv", {"stamps": "end"}, "2031-01-13 02:30", 55),
        ("hour_utc.csv", {"timezone": "Europe/Copenhagen"}, "2031-01-13 05:00", 54),
    ],
)
def test_samples_of_markets(files, name, options, stamp, price):
    log = read_log(files / name, **options)
    assert list(log.columns) == ["Price"]
    assert pd.Series(log.columns["Price"], log.stamps)[stamp] == price
    assert len(set(np.diff(log.time))) == 1


# A header, a row and the minutes between rows. In a row, t is the interval's start, e its end,
# s its last second, n its number in the day, h the hour on the clock plus 1, and q its number in
# that hour.
FORMS = [
    ("Interval Ending", "{e:%F %R}", 60),
    ("PeriodEnd", "{e:%FT%T%z}", 15),
    ("End time", "{s:%F %T}", 30),
    ("interval_end", "{s:%F %R}", 15),
    ("End,Start", "{e:%F %R},{t:%F %R}", 30),
    ("Date,Time to", "{e:%F,%R}", 30),
    ("Date,Hour", "{t:%F},{n}", 60),
    ("Date,Hour", "{t:%F},{h}", 60),
    ("Data,Ora", "{t:%Y%m%d},{n}", 60),
    ("Year,Month,Day,HE", "{t:%Y,%m,%d},{n}", 60),
    ("DeliveryDate,HourEnding", "{t:%d-%b-%Y},{h:02}:00", 60),
    ("Date,Time", "{t:%F},{n:02}:00", 60),
    ("Delivery Date,Delivery Hour,Delivery Interval", "{t:%F},{h},{q}", 15),
    ("Settlement Date,Settlement Period", "{t:%F},{n}", 30),
    ("settlementDate,settlementPeriod", "{t:%F},{n}", 30),
    ("Date,Trading period", "{t:%F},{n}", 5),
    ("Date,Period", "{t:%Y%m%d},{n}.0", 30),
    ("Date,Hour Ending", "{t:%F},HE{n:02}", 60),
    ("Date,HH", "{t:%F},{n}", 30),
    ("# Time stamps mark the end of each interval\nTime", "{e:%F %R}", 60),
    ("Date,PTU", "{t:%F},{n}", 15),
    ("Date,Period", "{t:%F,%R}-{s:%R}", 30),
    ("Period", "{t:%F %T} - {s:%F %T}", 60),
]


def written(times, header, row):
    length = times[1] - times[0]
    rows = []
    for i, t in enumerate(times):
        numbers = {"n": (t - t.normalize()) // length + 1, "h": t.hour + 1, "q": t.minute // 15 + 1}
        ends = {"e": t + length, "s": t + length - pd.Timedelta(seconds=1)}
        rows.append(f"{row.format(t=t, **ends, **numbers)},{i}.5")
    return "\n".join([f"{header},x", *rows])


@pytest.mark.parametrize(("header", "row", "minutes"), FORMS)
@pytest.mark.parametrize(
    ("day", "zone"),
    [("2025-03-29", "Europe/Rome"), ("2025-10-25", "Europe/London"), ("2025-11-01", "US/Central")],
)
def test_a_value_is_placed_at_its_intervals_start(save, header, row, minutes, day, zone):
    end = pd.Timestamp(day) + pd.Timedelta(days=3)
    times = pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    path = save(written(times, header, row))
    log, unzoned = read_log(path, timezone=zone), read_log(path)
    assert log.stamps.tolist() == times.tz_localize(None).tolist()
    assert list(log.columns) == ["x"]
    assert log.columns["x"].tolist() == [i + 0.5 for i in range(len(times))]
    assert unzoned.time.tolist() == [60 * minutes * i for i in range(len(times))]
    assert unzoned.stamps[[0, -1]].tolist() == log.stamps[[0, -1]].tolist()


@pytest.mark.parametrize("hours", [[1, 2, "3A", "3B"], [1, 2, 3, "3*"], [1, 2, 3, 25]])
def test_the_repeated_hour_may_be_marked(save, hours):
    rows = (f"2025-10-26,{hour},{i}" for i, hour in enumerate([*hours, *range(4, 25)]))
    log = read_log(save("\n".join(["Date,Hour,x", *rows])), timezone="Europe/Vienna")
    assert log.columns["x"].tolist() == (log.time / 3600).tolist() == list(range(25))


def test_stamps_says_what_the_header_does_not(read, save):
    path = save("time (min),x\n" + "".join(f"{t},{t}\n" for t in (15, 30, 45, 90, 105, 120)))
    log = read_log(path, stamps="end")
    assert (log.start, log.time.tolist()) == (0, [0, 15, 30, 75, 90, 105])
    assert read(path, "a", 15, stamps="end", start=15)[0][0] == 30
    with pytest.raises(InputError, match="Choose from: start, end"):
        read(path, stamps="middle")


def test_midnight_as_24_ends_an_interval(save):
    text = "".join(f"2031-01-{d} {h:02}:00,1\n" for d in (13, 14) for h in range(1, 25))
    assert read_log(save("time,x\n" + text)).stamps[0] == np.datetime64("2031-01-13")


def test_hours_from_0_are_clock_times(save):
    for day, hours, last in (("01-13", 25, 24), ("10-26", 25, 23), ("03-30", 23, 23)):
        rows = "".join(f"2025-{day},{hour},1\n" for hour in range(hours))
        log = read_log(save(f"Date,Hour,x\n{rows}"), timezone="Europe/Rome")
        assert (log.time / 3600).tolist() == list(range(hours))
        assert log.stamps[-1] == np.datetime64(f"2025-{day}") + np.timedelta64(last, "h")


def test_a_tariffs_period_is_no_time(save):
    rows = "".join(f"2031-01-13,{hour},{hour // 6 + 1},5\n" for hour in range(24))
    log = read_log(save(f"Date,Hour,Period,x\n{rows}"))
    assert (list(log.columns), set(np.diff(log.time))) == (["Period", "x"], {3600})


def test_a_last_day_is_no_instant(save):
    log = read_log(save("End date,x\n2031-01-13,1\n2031-01-14,2\n"))
    assert log.stamps[0] == np.datetime64("2031-01-13")


@pytest.mark.parametrize(
    ("name", "count", "message"),
    [("Hour", 25, "25 hours.*timezone"), ("Period", 31, "31 periods")],
)
def test_numbers_that_fit_no_day_are_refused(save, name, count, message):
    rows = "".join(f"2031-01-13,{n},1\n" for n in range(1, count + 1))
    with pytest.raises(InputError, match=message):
        read_log(save(f"Date,{name},x\n{rows}"))


@pytest.mark.parametrize(
    "header", ["TimeUTC", "UTCTime", "datetimeutc", "DATE_GMT", "startTimeUtc"]
)
def test_a_zone_may_be_joined_to_a_name(save, header):
    log = read_log(save(f"{header},x\n2031-01-13 05:00,1"), timezone="Europe/Copenhagen")
    assert log.stamps[0] == np.datetime64("2031-01-13T06")
