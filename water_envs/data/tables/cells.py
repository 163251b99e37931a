"""Classifying a cell of text as a number, a date, a time of day, a missing value or a word."""

import datetime as dt
import enum
import functools
import re
from typing import Any, TypeAlias

import numpy as np

from water_envs.data.tables.text import folded, plain
from water_envs.data.tables.units import is_unit

Cells: TypeAlias = np.ndarray[Any, Any]  # Of TEXT.
TEXT = np.dtypes.StringDType()

# Digits with any grouping and decimal marks, an exponent, and perhaps a unit.
NUMBER = re.compile(
    r"([+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d{3})+(?:\.\d*)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d*)?|\d+(?:[.,]\d*)?|[.,]\d+))([eE][+-]?\d+)?"
    r" ?((?:[^\W\d]|[%°])[^\s,;:|]*)?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:[a-z]{2,9}\.?,? )?(?:\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d{8}[t _]\d\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d|{_MONTH}[-/. ]*\d{{1,2}}\w*[-/, ]+\d"
    r"|\d{1,2}[-/. ]+[^\W\d]{3,9}[-/. ]+\d{2}|\d{4}年\d)[^;|\t]*",
    re.IGNORECASE,
)
# A time of day or a duration, perhaps with its zone or the end of its interval.
_TIME_OF_DAY = (
    r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)? ?(?:[ap]\.?m\.?|z)?"
    r"(?: ?\(?(?:utc|[a-z]{2,3}t|mes?z|[a-z]+/[a-z_/]+)\)?)?(?: ?[-+]\d\d?(?::?\d\d)?)?"
)
_CLOCK = re.compile(
    rf"(?:\d+ days?,? )?{_TIME_OF_DAY}(?: ?(?:[-–—~]|to|bis) ?{_TIME_OF_DAY})?", re.IGNORECASE
)
_MISSING = re.compile(
    r"-*|\?|#[a-z/0]+[!?]|#n/?[a-z]|nan?|n/[ae]|null|none|[+-]?inf(inity)?|error|missing"
    r"|bad( input| value)?|no data|i/o timeout|shutdown|pt created|(cal\w*|comm) fail(ed)?"
)
_SWITCHES = (
    "on off, true false, yes no, open closed, opened close, running stopped, run stop, "
    "started stopped, active inactive, enabled disabled, ein aus, wahr falsch, vrai faux"
)
# What a switch, a pump or a valve is, as a number.
STATES = {word: 1 - i for pair in _SWITCHES.split(",") for i, word in enumerate(pair.split())}


class Kind(enum.Enum):
    BLANK = enum.auto()
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    CLOCK = enum.auto()
    WORD = enum.auto()


VALUES = (Kind.DATE, Kind.CLOCK, Kind.NUMBER)


def numeral(cell: str) -> str:
    """A cell without the marks that spreadsheets put round a number, and with its sign first."""
    text = re.sub(r"^'|(?<![^-'(])[$€£] ?| ?[$€£](?=[-)]?$)", "", plain(cell).replace("–", "-"))
    if text.endswith(("-", ")")):  # As in accounts, where `12,-` is twelve and no cents.
        text = re.sub(r"^([\d.,' ]*\d) ?-$|^\(([\d.,' ]*[.,]\d+)\)$", r"-\1\2", text)
        text = re.sub(r"(?<=\d)[.,]--?$", "", text)
    return text


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    text = numeral(cell).casefold()
    if not text:
        return Kind.BLANK
    if len(text) > 120:
        return Kind.WORD
    if _CLOCK.fullmatch(text):
        return Kind.CLOCK
    number = NUMBER.fullmatch(text)
    if number and not number[3]:
        return Kind.NUMBER
    if _DATE.fullmatch(text):
        return Kind.DATE
    if number and is_unit(numeral(cell)[-len(number[3]) :]):
        return Kind.NUMBER
    return Kind.MISSING if _MISSING.fullmatch(text) else Kind.WORD


def sample_cells(cells: Cells, count: int) -> list[str]:
    """A sample of up to `count` cells, spread from the first to the last."""
    if len(cells) <= count:
        return cells.tolist()
    # Steps of the golden ratio, which no periodic pattern of rows can hide from.
    shares = np.append(np.arange(count - 1) * 0.6180339887 % 1, 1)
    return cells[np.sort((shares * (len(cells) - 1)).astype(int))].tolist()


def distinct(cells: Cells) -> list[str]:
    """The different texts of the cells that are not empty, in the order of their first use."""
    return [text for text in dict.fromkeys(cells.tolist()) if text]


def holds_states(cells: Cells) -> bool:
    """Whether a column holds states such as ON and OFF, and no measurements."""
    texts = [folded(cell) for cell in sample_cells(cells[cells != ""], 80)]
    texts = [text for text in texts if text not in ("0", "1") and kind_of(text) is not Kind.MISSING]
    states = sum(text in STATES for text in texts)
    return 2 * states > len(texts) and Kind.NUMBER not in map(kind_of, texts)


def column_kind(cells: Cells) -> Kind:
    """The kind of most of a column's cells, missing ones aside."""
    kinds = [kind_of(cell) for cell in sample_cells(cells[cells != ""], 80)]
    best = max(VALUES, key=kinds.count)
    if kinds.count(best) and kinds.count(best) >= kinds.count(Kind.WORD) / 2:
        return best
    return Kind.WORD if Kind.WORD in kinds else Kind.BLANK


def as_text(value: object) -> str:
    """A typed value as text that can be read in only one way."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
