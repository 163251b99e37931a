"""A series in any layout, zone and spelling reads back as itself or is refused."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from water_envs import InputError
from water_envs.data import read_log

ZONES = ["UTC", "Europe/Rome", "Europe/Dublin", "America/Chicago", "Asia/Shanghai", "Asia/Kolkata"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"]
MARKS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]  # Decimal and thousands.
# Clocks change on these days in Europe or America.
DAYS = st.sampled_from(["2031-03-09", "2031-03-30", "2031-10-26", "2031-11-02"])
DAYS |= st.dates(pd.Timestamp("1995").date(), pd.Timestamp("2036").date()).map(str)
# The only causes for which a series that is written correctly may be refused.
AMBIGUOUS = r"order of day and month is ambiguous|could be .* Give decimal"


@st.composite
def time_columns(draw, times):
    """The columns that give `times`, by name; the rows above them; and if they state a zone."""
    where = draw(st.sampled_from(["nowhere", "cell", "column", "header", "details"]))
    layout = draw(st.sampled_from(["stamp", "interval", "date and time", "parts"]))
    date, clock = draw(st.sampled_from(DATES)), draw(st.sampled_from(CLOCKS))
    zone = draw(st.sampled_from(["%z", "%Z", "UTC%z", str(times.tz)]))
    if where == "cell" and layout == "parts":
        where = "column"
    if where in ("header", "details") and "%" in zone:
        texts = set(times.strftime(zone))
        zone = texts.pop() if len(texts) == 1 else str(times.tz)
    if where == "cell":
        clock += f" {zone}"
    stamps = times.strftime(f"{date} {clock}")
    columns = {
        "stamp": {"Timestamp": stamps},
        "interval": {"Period": stamps + " - " + (times + times.freq).strftime(f"{date} {clock}")},
        "date and time": {"Date": times.strftime(date), "Time": times.strftime(clock)},
        "parts": {n: getattr(times, n.lower()) for n in ("Year", "Month", "Day", "Hour", "Minute")},
    }[layout]
    if where == "column":
        columns["Time zone"] = times.strftime(zone)
    if where == "header":
        name, cells = columns.popitem()
        columns[f"{name} ({zone})"] = cells
    return columns, [["Time zone", zone], []] if where == "details" else [], where != "nowhere"


@st.composite
def exports(draw):
    minutes, count = draw(st.sampled_from([15, 60, 180, 1440])), draw(st.integers(3, 30))
    start = pd.Timestamp(draw(DAYS), tz=draw(st.sampled_from(ZONES)))
    times = pd.date_range(start, periods=count, freq=f"{minutes}min")
    places, size = draw(st.integers(0, 4)), draw(st.sampled_from([1, 900, 5000, 1e7]))
    values = (np.random.default_rng(draw(st.integers(0, 99))).normal(1, 1, count) * size).round(
        places
    )
    decimal, thousands = draw(st.sampled_from(MARKS))
    separator = draw(st.sampled_from(",;\t|"))
    # With nothing else to go by, 1.234 has three decimals, and so has 1,234 between semicolons.
    assume(places or (thousands != "." and (thousands, separator) != (",", ";")))
    marks = str.maketrans({".": decimal, ",": thousands})
    columns, above, stated = draw(time_columns(times))
    unit_row = draw(st.booleans())
    label = (
        "Flow" if unit_row else draw(st.sampled_from(["Flow (m³/h)", "Flow [m³/h]", "Flow, m³/h"]))
    )
    flow = {label: [f"{value:,.{places}f}".translate(marks) for value in values]}
    columns = flow | columns if draw(st.booleans()) else columns | flow
    above = [
        *draw(st.sampled_from([[], [["North works"]], [["Rows", count], []]])),
        *above,
        [*columns],
    ]
    if unit_row:
        above.append(["m³/h" if name == label else "" for name in columns])
    body = list(zip(*columns.values(), strict=True))[:: draw(st.sampled_from([1, -1]))]
    text = io.StringIO(newline="")
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*above, *body])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    return text.getvalue(), encoding, times, values, stated


def check(save, text, encoding, times, values, stated):
    path = save(text.encode(encoding))
    # Another zone shows that the file's own was read. An ambiguous name needs its own.
    elsewhere = stated and "CST" not in text and "IST" not in text
    zone = "America/Denver" if elsewhere else str(times.tz)
    try:
        log = read_log(path, timezone=zone)
    except InputError as error:
        assert re.search(AMBIGUOUS, str(error))  # noqa: PT017
        return
    assert log.stamps.tolist() == times.tz_convert(zone).tz_localize(None).tolist()
    assert log.time.tolist() == (times - times[0]).total_seconds().tolist()
    assert log.units == {"Flow": "m³/h"}
    assert log.columns["Flow"] == pytest.approx(values)


SEEDED = {"derandomize": True, "deadline": None, "suppress_health_check": list(HealthCheck)}


@pytest.mark.slow
@settings(max_examples=50, **SEEDED)
@given(exports())
def test_a_series_reads_back_as_itself(save, export):
    check(save, *export)


@pytest.mark.slow
@settings(max_examples=1000, **SEEDED)
@given(exports())
def test_many_more_do_too(save, export):
    check(save, *export)
