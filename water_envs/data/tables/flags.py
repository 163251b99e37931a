"""Quality flags: which column flags which values, and which values it marks as bad."""

import re
from collections.abc import Collection

import numpy as np

from water_envs.data.tables.cells import STATES, VALUES, Kind, distinct
from water_envs.data.tables.samples import counted
from water_envs.data.tables.table import Column, Table, listed
from water_envs.data.tables.text import spaced, words
from water_envs.data.tables.units import is_common_unit
from water_envs.plant.signals import Array

# Names of a flag that is true for a good value, true for a bad one, or does not say which.
_IF_GOOD = r"(?<!not )(?:valid(?:ity)?|good|ok|healthy|gültig)"
_IF_BAD = r"bad|invalid|not (?:valid|good|ok)|error|questionable|suspect|missing|ungültig"
_EITHER = r"quality|qualit[äéày]t?|qual|status|fault|flags?|qualifiers?|q[acf]|mark|güte"
_FLAG = re.compile(rf"\b(?:{_IF_BAD}|{_IF_GOOD}|{_EITHER})\b|(?<= )(?:q|cd)$")
# Words beside a flag's name or a value's that do not say which series it is.
_FILLER = re.compile(r"\b(?:is|data|opc|ua|da|code|detail|text|id|sensor|signal|value|val|pv|cv)\b")
_BAD = re.compile(
    r"\b(?:bad|uncertain|questionable|suspect|doubtful|invalid|unreliable|poor|reject|fail|err"
    r"|fault|time ?out|timed out|off ?line|disconnect|stale|missing|lost|loss|shutdown|unknown"
    r"|(?:over|under) ?range|out of|no (?:data|comm|conn|signal|value)|nok\b|last (?:known|usable)"
    r"|not (?:good|ok|valid|conn|avail)|schlecht|ungültig|gestört|störung|fehler)"
)
_GOOD = re.compile(
    r"(?:good|ok|valid|normal|pass|approved|verified|online|healthy|gut|gültig|no (?:err|fault))"
)
_TRUTHS = {"true": 1, "yes": 1, "y": 1, "wahr": 1, "false": 0, "no": 0, "n": 0, "falsch": 0}
_MOST_CODES = 30
_OPC_GOOD = 192  # Both top bits of classic OPC's byte.
_OPC_UA_UNCERTAIN = 0x40000000  # In OPC UA, lower codes are good.


class Flags:
    """The flag columns of a table, whose `time` columns neither flag nor are flagged."""

    def __init__(self, table: Table, time: Collection[Column] = ()) -> None:
        columns = [c for c in table.columns if c not in time and not table.counts_rows(c)]
        self._flags = list(filter(_is_flag, columns))
        self._values = [c for c in columns if c.kind is Kind.NUMBER and c not in self._flags]
        self._series = {column: _series_named(column) for column in table.columns}
        named = {*map(self._series.get, self._values)}
        for flag in self._flags:
            before = [value for value in self._values if value.number < flag.number]
            if not _FLAG.search(_name(flag)):
                self._series[flag] = ""
            elif self._series[flag] not in {"", *named} and before and _is_of_a_reading(flag):
                self._series[flag] = self._series[before[-1]]

    def __contains__(self, column: Column) -> bool:
        """Whether a column flags another, and so holds no series of its own."""
        named = {"", *map(self._series.get, self._values)}
        return column in self._flags and self._series[column] in named

    def understood(self, column: Column) -> bool:
        """Whether a column flags another, in a convention that is known."""
        return column in self and not _verdicts(column)[1]

    def applied(self, column: Column, values: Array) -> tuple[Array, list[str]]:
        """A column's values with NaN for those that are flagged, and what to tell the user."""
        notes = []
        for flag in [] if column in self._flags else self._of(column):
            bad, unknown = _verdicts(flag)
            marked = np.isin(flag.cells, np.array(bad, flag.cells.dtype)) & np.isfinite(values)
            if marked.any():
                values = np.where(marked, np.nan, values)
                notes.append(
                    f"took {counted(marked.sum(), 'value')} that {flag} marks as bad as missing."
                )
            if unknown:
                notes.append(
                    f"column {flag} may flag bad values, but what {listed(unknown[:5])} means "
                    "there is not known, so those rows are used. If one marks a bad value, "
                    "write Bad in its place."
                )
        return values, notes

    def _of(self, column: Column) -> list[Column]:
        """The flags that are named for a column, or for none and stand nearest to it."""
        by_name: dict[str, list[Column]] = {}
        for flag in self._flags:
            if self._series[flag] in ("", self._series[column]):
                by_name.setdefault(re.sub(r"[ \d]+$", "", words(flag.name)), []).append(flag)
        places = [value.number for value in self._values] or [column.number]
        found = []
        for flags in by_name.values():
            first, last = flags[0].number, flags[-1].number
            if len(flags) == 1 and (self._series[flags[0]] or not places[0] < first < places[-1]):
                found += flags
                continue
            # Each value has its own, on the side where the table has the outermost one.
            side = -1 if first < places[0] and last < places[-1] else 1
            ahead = (side * (place - column.number) for place in places)
            reach = min((distance for distance in ahead if distance > 0), default=np.inf)
            found += [flag for flag in flags if 0 < side * (flag.number - column.number) < reach]
        return found


def _name(column: Column) -> str:
    return words(spaced(column.name))


def _series_named(column: Column) -> str:
    """The series that a column's name refers to: `ft1` for `FT1.Value` and for `FT1.Quality`."""
    name = _FLAG.sub("", _name(column))
    # A bare number only tells repeated names apart.
    name = "".join(_FILLER.sub("", name).split())
    return "" if re.fullmatch(r"\d{1,2}", name) else name


def _is_flag(column: Column) -> bool:
    named = _FLAG.search(_name(column))
    if _name(column) == "q":  # Also a flow's symbol.
        return _says_good(column) or bool(np.mean(column.cells == "192") > 0.5)
    measured = column.unit not in (None, "%") and is_common_unit(column.unit or "")
    if measured or (column.kind in VALUES and not (named and column.kind is Kind.NUMBER)):
        return False
    if not named:
        return _says_good(column)
    cells = [cell for cell in distinct(column.cells) if cell != column.label]
    if column.kind is Kind.NUMBER:  # A controller's error has fractions, signs or many values.
        no_codes = (re.search(r"[.,]\d*[1-9]|^-\d{1,8}$", cell) for cell in cells)
        return len(cells) <= _MOST_CODES and not any(no_codes)
    # A pump's status is ON or OFF.
    return not {*map(words, cells)} & (STATES.keys() - _TRUTHS.keys())


def _says_good(column: Column) -> bool:
    """Whether a column's cells are verdicts, whatever its name."""
    good = any(words(text) in ("good", "ok") for text in distinct(column.cells[:1000]))
    return good and not _verdicts(column)[1]


def _is_of_a_reading(flag: Column) -> bool:
    """Whether a flag plainly judges a reading, where `Pump status` may describe a machine."""
    said = words(spaced(" ".join([flag.name, *distinct(flag.cells[:10_000])])))
    return bool(re.search(r"\b(quality|flag|valid\w*|good|bad|comms?|192|\w*meter)\b", said))


def _verdicts(flag: Column) -> tuple[list[str], list[str]]:
    """The texts of a flag column that mean a bad value, and those whose meaning is not known."""
    name = _name(flag)
    texts = [text for text in distinct(flag.cells) if text != flag.label]
    codes = {text: _code(text) for text in texts}
    numbers = {code for code in codes.values() if code is not None}
    if_bad, if_good = (re.search(rf"\b(?:{names})\b", name) for names in (_IF_BAD, _IF_GOOD))
    classic = {code & 0xFC for code in numbers if code < 1 << 16} & {_OPC_GOOD, 216}

    def is_bad(text: str) -> bool | None:
        code, said = codes[text], words(spaced(text))
        if _GOOD.match(said) or _BAD.search(said):
            return not _GOOD.match(said)
        if "G" in texts and text in ("G", "B", "U"):
            return text != "G"
        if code is None:
            return None if said else False
        if classic or ("opc" in name and 0 < max(numbers) < 256):
            return code & _OPC_GOOD != _OPC_GOOD
        if max(numbers) >= _OPC_UA_UNCERTAIN:
            return code >= _OPC_UA_UNCERTAIN
        if if_bad and (code <= 1 or 2 * np.count_nonzero(flag.cells == "0") > len(flag.cells)):
            return code != 0
        if code <= 1 and (if_good or (said in _TRUTHS and "qual" in name)):
            return code == 0
        return False if numbers == {0} and said == "0" else None

    verdicts = {text: is_bad(text) for text in texts}
    return [t for t in texts if verdicts[t]], [t for t in texts if verdicts[t] is None]


def _code(text: str) -> int | None:
    """The whole number or the truth value in a cell. A negative one is a signed 32-bit code."""
    if match := re.fullmatch(r"(-?\d{1,10})(?:[.,]0*)?|0x([\da-f]{1,8})", text.lower()):
        code = int(match[1]) if match[1] else int(match[2], 16)
        return code % (1 << 32) if code < -(1 << 29) else abs(code)
    return _TRUTHS.get(text.lower())
