"""Files laid out as loggers, agencies and historians export them. All values are invented."""

import datetime as dt
from pathlib import Path

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd
import pytest

from water_envs import InputError
from water_envs.data import read_log
from water_envs.data.tables.units import convert

FILES = Path(__file__).with_name("files")
SPRING = pd.date_range("2031-03-08", periods=130, freq="h", tz="America/New_York")
AUTUMN = pd.date_range("2031-10-25", periods=60, freq="h", tz="Europe/Berlin")
WINTER = pd.date_range("2031-01-30", periods=72, freq="h", tz="Etc/GMT+5")
UTC = WINTER.tz_convert("UTC")

# By name: the instants, the header, a row, and the column of values with its unit. In a row,
# t is the time, e is an hour later, v is the value and i counts the rows.
EXPORTS = {
    "USGS": (
        SPRING,
        "# Data provided for site 09999999\n# retrieved: 2031-04-01 10:00:00 -04:00\n#\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t09999999\t{t:%Y-%m-%d %H:%M\t%Z}\t{v}\tP",
        ("7_00060", None),
    ),
    "USGS samples": (
        SPRING,
        "site_no\tsample_dt\tsample_tm\tsample_start_time_datum_cd\tresult_va\n15s\t10d\t5d\t3s\t12n",
        "09999999\t{t:%Y-%m-%d\t%H:%M\t%Z}\t{v}",
        ("result_va", None),
    ),
    "HOBOware": (
        WINTER,
        '"Plot Title: West weir"\n"#","Date Time, GMT-05:00",'
        '"Abs Pres, kPa (LGR S/N: 1122, SEN S/N: 1122, LBL: P)","Stopped (LGR S/N: 1122)"',
        "{i},{t:%m/%d/%y %I:%M:%S %p},{v},",
        ("Abs Pres", "kPa"),
    ),
    "HOBOware with the time apart": (
        WINTER,
        '"#","Date","Time, GMT-05:00","Temp, °F (LGR S/N: 1122)"',
        "{i},{t:%m/%d/%y,%I:%M:%S %p},{v}",
        ("Temp", "°F"),
    ),
    "HOBOconnect": (
        SPRING,
        "#,Date-Time (EST/EDT),Ch: 1 - Water Level (m)",
        "{i},{t:%m/%d/%Y %H:%M:%S},{v}",
        ("Ch: 1 - Water Level", "m"),
    ),
    "a zone spelled out": (
        SPRING,
        "Time (Eastern Time),Flow (north)",
        "{t:%Y-%m-%d %H:%M},{v}",
        ("Flow (north)", None),
    ),
    "ENTSO-E": (
        AUTUMN,
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        '"{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}","{v}","EUR"',
        ("Day-ahead Price", "EUR/MWh"),
    ),
    "ENTSO-E with zones": (
        AUTUMN,
        '"MTU (CET/CEST)","Area","Load (MW)"',
        '"{t:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)}","BZN|NL","{v}"',
        ("Load", "MW"),
    ),
    "winter time's name for both": (
        AUTUMN,
        "Zeit (MEZ);Durchfluss [l/s]",
        "{t:%d.%m.%Y %H:%M};{v}",
        ("Durchfluss", "l/s"),
    ),
    "ISO intervals": (
        UTC,
        "interval,x",
        "{t:%Y-%m-%dT%H:%MZ}/{e:%Y-%m-%dT%H:%MZ},{v}",
        ("x", None),
    ),
    "intervals with offsets": (
        SPRING,
        "period,x",
        "{t:%Y-%m-%dT%H:%M:%S%z}/{e:%Y-%m-%dT%H:%M:%S%z},{v}",
        ("x", None),
    ),
    "an end like an offset": (UTC, "time_utc,x", "{t:%Y-%m-%d %H:%M}-{e:%H:%M},{v}", ("x", None)),
    "intervals in words": (
        WINTER,
        "Period (EST),x",
        "{t:%b %d %Y %I:%M %p} to {e:%b %d %Y %I:%M %p},{v}",
        ("x", None),
    ),
    "intervals beside dates": (
        AUTUMN,
        "Date;Time (CET/CEST);x",
        "{t:%d.%m.%Y;%H:%M} – {e:%H:%M};{v}",
        ("x", None),
    ),
    "intervals of hours": (
        UTC,
        "Date (UTC);Hours;x",
        "{t:%d-%m-%Y;%H}\xa0-\xa0{e:%H};{v}",
        ("x", None),
    ),
    "Aquarius": (
        WINTER,
        "# Discharge@1 generated at 2031-04-01 10:00:00 (UTC+00:00)\n# UTC offset: (UTC-05:00)\n#\n"
        "Timestamp,Value,Approval Level",
        "{t:%Y-%m-%d %H:%M:%S},{v},Working",
        ("Value", None),
    ),
    "WISKI": (
        WINTER,
        "#Station Name;North\n#Time Zone;UTC-05:00\n#rows;72\n#Timestamp;Value;Quality Code",
        "{t:%F %T};{v};200",
        ("Value", None),
    ),
    "Open-Meteo": (
        WINTER,
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "40.7,-74.0,32.0,-18000,America/New_York,GMT-5\n\ntime,rain (mm)",
        "{t:%Y-%m-%dT%H:%M},{v}",
        ("rain", "mm"),
    ),
    "a zone among the details": (
        AUTUMN,
        "Station;Nord\nTime zone:;Europe/Berlin\nZeit;Q",
        "{t:%d.%m.%Y %H:%M};{v}",
        ("Q", None),
    ),
    "a remark on the zone": (
        UTC,
        "# All times are in UTC\ntime,L_T1",
        "{t:%Y-%m-%d %H:%M},{v}",
        ("L_T1", None),
    ),
    "ERDDAP": (UTC, "time,depth\nUTC,m", "{t:%Y-%m-%d %H:%M},{v}", ("depth", "m")),
    "a column of offsets": (SPRING, "time,x,UTC offset", "{t:%F %H:%M},{v},{t:%z}", ("x", None)),
    "a column of hours ahead": (WINTER, "time,x,utc_offset", "{t:%F %H:%M},{v},-5", ("x", None)),
    "a column of regions": (
        AUTUMN,
        "timezone,time,x",
        "Europe/Berlin,{t:%F %H:%M},{v}",
        ("x", None),
    ),
    "zones and no header": (SPRING, "", "{t:%F %H:%M,%Z},{v}", (3, None)),
    "a zone after the time of day": (SPRING, "date,time,x", "{t:%F,%H:%M %Z},{v}", ("x", None)),
    "NSRDB": (
        WINTER,
        "Source,Location ID,City,Time Zone,Elevation,Version\nNSRDB,1234,-,-5,30,v3\n"
        "Year,Month,Day,Hour,Minute,GHI",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{v}",
        ("GHI", None),
    ),
}
# These state no zone.
LOCAL_EXPORTS = {
    "Campbell": (
        WINTER,
        '"TOA5","Weir","CR1000","1","CR1000.Std.1","CPU:weir.CR1","1","Hourly"\n'
        '"TIMESTAMP","RECORD","Flow_Avg","Batt_Min"\n"TS","RN","m^3/s","Volts"\n"","","Avg","Min"',
        '"{t:%F %T}",{i},{v},12.5',
        ("Flow_Avg", "m^3/s"),
    ),
    "Campbell with a unit that is not known": (
        WINTER,
        '"TIMESTAMP","Flow_Avg"\n"TS","TCMD"\n"","Avg"',
        '"{t:%F %T}",{v}',
        ("Flow_Avg", "TCMD"),
    ),
    "Campbell without units": (
        WINTER,
        '"TOA5","Weir","CR300"\n"TIMESTAMP","RECORD","Flow_Min"\n"TS","RN",""\n"","","Min"',
        '"{t:%F %T}",{i},{v}',
        ("Flow_Min", None),
    ),
    "a historian's descriptions": (
        WINTER,
        "Timestamp,FT101.PV,LT102.PV\nDescription,Inlet flow,Wet well\n"
        "Units,m3/h,m\nType,Float,Float",
        "{t:%d-%b-%y %T},{v},1.5",
        ("FT101.PV", "m3/h"),
    ),
    "tags over descriptions": (
        WINTER,
        "Tag,FT101,LT102\nTime,Inlet flow (L/s),Wet well (m)",
        "{t:%F %T},{v},1.5",
        ("FT101", "L/s"),
    ),
    "places over quantities": (
        WINTER,
        "Time,North,South\n,Flow,Flow\n,L/s,L/s",
        "{t:%F %T},1.5,{v}",
        ("South Flow", "L/s"),
    ),
    "USGS in parts": (
        WINTER,
        "site_no\tyear_nu\tmonth_nu\tday_nu\thour_nu\tmean_va\n15s\t4s\t2s\t2s\t2s\t12n",
        "09999999\t{t:%Y\t%m\t%d\t%H}\t{v}",
        ("mean_va", None),
    ),
    "NDBC": (
        WINTER,
        "#YY  MM DD hh mm WSPD  TIDE\n#yr  mo dy hr mn m/s    ft",
        "{t:%Y %m %d %H %M}  5.5  {v}",
        ("TIDE", "ft"),
    ),
    "day of year and hhmm": (WINTER, "Year,DOY,Hour,x", "{t:%Y,%j,%H%M},{v}", ("x", None)),
    "a day that is of the year": (
        WINTER,
        "Year,Day,Hour_Minute,x",
        "{t:%Y,%j,%-H%M},{v}",
        ("x", None),
    ),
    "NASA POWER": (WINTER, "YEAR,MO,DY,HR,T2M", "{t:%Y,%-m,%-d,%-H},{v}", ("T2M", None)),
    "months by name": (WINTER, "Day,Month,Year,Time,x", "{t:%d,%b,%y,%H:%M},{v}", ("x", None)),
    "parts in German": (
        WINTER,
        "Tag;Monat;Jahr;Stunde;Minute;Q",
        "{t:%d;%m;%Y;%H;%M};{v}",
        ("Q", None),
    ),
    "a minimum after the hour": (WINTER, "Date,Hour,Min,Max", "{t:%F,%H},0,{v}", ("Max", None)),
    "compact dates and times": (WINTER, "Date,Time,x", "{t:%Y%m%d,%H%M},{v}", ("x", None)),
    "parts and hhmm": (
        WINTER,
        "obs_year,obs_month,obs_day,Time,x",
        "{t:%Y,%m,%d,%H%M},{v}",
        ("x", None),
    ),
    "hour ending": (WINTER, "Date,Hour Ending,x", "{t:%m/%d/%Y},{h},{v}", ("x", None)),
}


def written(times, header, row):
    hour = pd.Timedelta(hours=1)
    rows = (row.format(t=t, e=t + hour, v=i + 0.5, i=i, h=t.hour + 1) for i, t in enumerate(times))
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize("name", EXPORTS | LOCAL_EXPORTS)
def test_an_export_gives_its_instants_values_and_unit(save, name):
    times, header, row, (column, unit) = (EXPORTS | LOCAL_EXPORTS)[name]
    path = save(written(times, header, row))
    log = read_log(path, [column])
    assert log.stamps.tolist() == times.tz_localize(None).tolist()
    assert (np.diff(log.time) == 3600).all()
    assert next(iter(log.columns.values())).tolist() == [i + 0.5 for i in range(len(times))]
    assert [*log.units.values()] == [unit]
    assert (log.offsets is None) == (name in LOCAL_EXPORTS)
    if name in EXPORTS:
        in_tokyo = read_log(path, [column], timezone="Asia/Tokyo").stamps
        assert in_tokyo.tolist() == times.tz_convert("Asia/Tokyo").tz_localize(None).tolist()


def demand(name, **options):
    """The demand at each step of the treatment plant's first window."""
    env = gym.make("TreatmentPlant-v0", data={"demand": {"file": FILES / name, **options}})
    data = env.unwrapped.task.dataset
    return data.draw(lambda _: np.zeros(1))["demand"](np.arange(data.steps)[:, None])[:, 0]


def test_the_plant_gets_what_an_export_means():
    assert demand("gmt_header.csv", timezone="America/Chicago")[0] == 1600
    assert len(demand("rdb_zone.txt", column=5)) == 864
    assert demand("rdb_names.txt", column="777_00060")[:13:12].tolist() == [2000, 2010]
    assert demand("toa5_names.dat", column="Flow_Avg")[:13:12].tolist() == [2000, 2010]
    gpm = 1e6 / 1440
    assert demand("ymd_short.csv")[::288] == pytest.approx(gpm * (3 + 0.1 * np.arange(5)))
    assert demand("ymd_columns.csv", column="Influent_MGD")[288] == pytest.approx(3.02 * gpm)


def test_samples_of_exports():
    log = read_log(FILES / "interval_times.csv")
    assert log.stamps.tolist() == pd.date_range("2031-01-13", periods=48, freq="h").tolist()
    assert read_log(FILES / "logger_unit.csv").units == {"Sensor Depth": "feet"}
    assert (np.diff(read_log(FILES / "ymd_short.csv").columns["Influent"]) > 0).all()


def test_an_empty_row_for_the_skipped_hour_is_left_out(save):
    rows = [f"30.03.2031 0{h}:00 - 30.03.2031 0{h + 1}:00,{h if h != 2 else ''}" for h in range(5)]
    text = "\n".join(["MTU (CET/CEST),x", *rows])
    log = read_log(save(text))
    assert (log.time.tolist(), log.columns["x"].tolist()) == ([0, 3600, 7200, 10800], [0, 1, 3, 4])
    with pytest.raises(InputError, match="02:00:00 does not exist"):
        read_log(save(text.replace("03:00,", "03:00,2")))


@pytest.mark.parametrize(
    ("name", "timezone", "hours"),
    [
        ("CST", "Asia/Shanghai", 8),
        ("CST", "+08:00", 8),
        ("CST", "America/Chicago", -6),
        ("IST", "Asia/Jerusalem", 2),
        ("IST", "Asia/Kolkata", 5.5),
        ("PST", "Asia/Manila", 8),
    ],
)
def test_timezone_settles_an_ambiguous_name(save, name, timezone, hours):
    for text in (f"time,x\n2031-01-13 09:00 {name},1", f"time ({name}),x\n2031-01-13 09:00,1"):
        log = read_log(save(text), timezone=timezone)
        assert (log.stamps[0], log.offsets[0]) == (np.datetime64("2031-01-13T09"), 3600 * hours)
        assert not log.notes
        assert f"{name} has several meanings" in read_log(save(text)).notes[0]


def test_another_name_in_the_file_settles_one_too(save):
    log = read_log(save("time,x\n2031-03-30 00:00 GMT,1\n2031-03-30 02:00 IST,2"))
    assert (log.time[1], log.notes) == (3600, ())


def test_a_name_of_winter_time_holds_in_summer(save):
    log = read_log(save("time (EST),x\n2031-07-13 09:00,1"), timezone="America/New_York")
    assert log.stamps[0] == np.datetime64("2031-07-13T10")
    assert "winter time all year" in log.notes[0]
    log = read_log(save("time EST-EDT,x\n2031-07-13 09:00,1"), timezone="America/New_York")
    assert (log.stamps[0], log.notes) == (np.datetime64("2031-07-13T09"), ())


def test_places_are_not_zones(save):
    log = read_log(
        save("Plot: West\ntime,zone,x\n2031-01-13 09:00,WEST,1\n2031-01-13 10:00,WEST,2")
    )
    assert log.offsets is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,tz,x\n2031-01-13 09:00,Mars,1\n", "row 2 has the time zone 'Mars'"),
        ("Year,Month,Day,x\n2031,2,28,1\n2031,2,29,2\n", "'2031 2 29' in row 3"),
        ("Year,Month,Day,x\n2031,12,1,1\n2031,13,1,2\n", "row 3"),
        ("Date,Hour,Minute,x\n2031-01-13,1,30,1\n2031-01-13,1,75,2\n", "row 3"),
        ("Day,Hour,x\n30,12,1\n31,0,1\n1,0,2\n", "no month"),
        ("Month,Day,x\n1,31,1\n2,1,2\n", "no year"),
        ("time,x\n2031-01-13 1:00 - 2:00 PM,1\n2031-01-13 2:00 - 3:00 PM,1\n", "row 2"),
    ],
)
def test_faulty_parts_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_log(save(text))


def test_months_and_elapsed_days(save):
    log = read_log(save("Year,Month,x\n2030,12,1\n2031,1,2\n,2,3\n"))
    assert log.stamps.astype("datetime64[D]").astype(str).tolist() == [
        "2030-12-01",
        "2031-01-01",
        "2031-02-01",
    ]
    log = read_log(save("Day,Hour,x\n1,12,1\n2,0,2\n2,12,3\n"))
    assert log.time.tolist() == [0, 43_200, 86_400]


def test_columns_like_parts_that_are_none(save):
    running = read_log(save("Date,Hours,x\n2031-01-13,7,1\n2031-01-14,3,2\n"))
    assert (running.time.tolist(), list(running.columns)) == ([0, 86_400], ["Hours", "x"])
    with pytest.raises(InputError, match="several columns could be its time"):
        read_log(save("day,hour,x\n0.5,12,1\n1,24,2\n"))


@pytest.mark.parametrize(
    ("details", "header", "hours"),
    [
        ("", "time (UTC+5.5)", 5.5),
        ("", "time (UTC–5)", -5),
        ("", "time_utc_minus_5", -5),
        ("", "date_time_gmt_05_00", None),
        ("", "time [+02:00]", 2),
        ("", "time (UTC-05:00) Eastern Time (US & Canada)", -4),
        ("", "Date/Time (Central European Summer Time)", 2),
        ("Timestamps are in AEST\n", "time", 10),
        ("Time interval,15\n", "time", None),
        ("Times are local; not UTC\n", "time", None),
        ("Exported,2031-08-01 10:00 UTC\n", "time", None),
    ],
)
def test_where_a_zone_is_stated(save, details, header, hours):
    log = read_log(save(f"{details}{header},x\n2031-07-13 09:00,1\n2031-07-13 10:00,2"))
    assert (None if log.offsets is None else log.offsets[0] / 3600) == hours


def test_a_zone_that_is_not_known_is_told(save):
    log = read_log(save("Time zone,Mars\ntime,x\n2031-07-13 09:00,1\n2031-07-13 10:00,2"))
    assert "no known zone" in log.notes[0]


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        *((tag, tag, None) for tag in ("L_T1", "P_M1", "Pump_M3", "Flow_FT", "Level_LT", "Q_T_D")),
        *((tag, tag, None) for tag in ("Flow_US", "flow_cum", "valve_cmd", "F_PU1", "Tank L1")),
        *((f"Flow ({x})", "Flow", None) for x in ("FT101", "Inlet", "Pump 2", "avg", "ID: 7", "1")),
        ("LEVEL_FT", "LEVEL", "FT"),
        ("VOLUME_M3", "VOLUME", "M3"),
        ("INLET_L_S", "INLET", "L/S"),
        ("Flow, gpm (Meter #2)", "Flow (Meter #2)", "gpm"),
        ("Discharge, cubic feet per second", "Discharge", "cubic feet per second"),
        # Units that are not known stay units, to be refused rather than ignored.
        *((f"Flow ({x})", "Flow", x) for x in ("TCMD", "x1000", "acre feet", "Mio m3", "NTU")),
    ],
)
def test_only_a_unit_is_taken_for_one(save, label, name, unit):
    assert read_log(save(f'time (s),"{label}"\n0,1\n1,2\n')).units == {name: unit}


@pytest.mark.parametrize(
    "times",
    [
        [dt.time(0, 0, 0), dt.time(0, 0, 10), dt.time(0, 1, 30)],
        [dt.timedelta(0), dt.timedelta(seconds=10), dt.timedelta(seconds=90)],
        ["00:00", "00:10", "01:30"],
        ["00:00.0", "00:10.0", "01:30.0"],
        ["00:00:00", "00:00:10", "00:01:30"],
        [dt.time(0, 0, 0), "00:10", dt.time(0, 1, 30)],
    ],
)
def test_a_header_does_not_rescale_a_typed_time(save, times):
    path = save(data=[["Time (mm:ss)", "x"], *([time, 1] for time in times)])
    assert read_log(path).time.tolist() == [0, 10, 90]


def test_typed_cells_are_read_as_the_sheet_shows_them(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Time (h)", "Level (%)"], [0.5, 0.45], [1.25, 0.07]]:
        book.active.append(row)
    for time, level in book.active["A2:B3"]:
        time.number_format, level.number_format = "h:mm", "0%"
    book.save(tmp_path / "typed.xlsx")
    log = read_log(tmp_path / "typed.xlsx")
    assert (log.time.tolist(), log.columns["Level"].tolist()) == ([0, 18 * 3600], [45, 7])


@pytest.mark.parametrize(
    ("unit", "cells"),
    [("ct/kWh", ["5", "-1"]), ("EUR/kWh", ["0,05 €", "-0,01 €"]), ("$/MWh", ["$50.00", "-$10.00"])],
)
def test_prices_convert_with_no_exchange(save, unit, cells):
    log = read_log(save(f"time (h);Price [{unit}]\n0;{cells[0]}\n1;{cells[1]}\n"))
    assert convert(log.columns["Price"], log.units["Price"], "€/MWh") == pytest.approx([50, -10])


def test_spacing_states_the_time_between_values(read, save):
    path = FILES / "hourly_values.csv"
    for spacing in ("1h", "60 min", 60, dt.timedelta(hours=1)):
        assert read(path, step=30, spacing=spacing)[0][:3] == pytest.approx([1, 1.013, 1.026])
    assert "spacing" in read(path)[1]
    for file, options, message in (
        (path, {"time_unit": "h"}, "spacing=1h"),
        (path, {"spacing": 0}, "no time between rows"),
        (path, {"spacing": "hourly"}, "spacing='hourly' is not a duration"),
        (save("time,x\n0,1\n1,2\n"), {"spacing": 1}, "Leave spacing out"),
    ):
        with pytest.raises(InputError, match=message):
            read(file, **options)


def test_rounded_times_are_not_gaps(read, save):
    values, told = read(FILES / "rounded_days.csv", step=15, steps=192)
    assert (
        values == np.loadtxt(FILES / "rounded_days.csv", delimiter=",", skiprows=1)[:, 1].tolist()
    )
    assert "gap" not in told
    assert "every 15 min" in told
    hours = "time (h),x\n" + "".join(f"{i / 6:.1f},{i}\n" for i in range(30))
    assert read(save(hours), "a", step=10)[0] == pytest.approx(range(30))
    lost = "time (min),x\n" + "".join(f"{i / 10},{i}\n" for i in range(50) if i % 10 != 5)
    assert "5 short gaps" in read(save(lost), "a", step=0.1)[1]
