"""Finding a table's header: where it ends, and which rows hold the names and the units."""

import re
from dataclasses import dataclass

from water_envs.data.tables.cells import VALUES, Kind, kind_of
from water_envs.data.tables.labels import names_time, only_unit, split_label
from water_envs.data.tables.units import is_common_unit, time_unit_named
from water_envs.errors import InputError

_MOST_ROWS = 12  # Of one header.
_RULE = re.compile(r"([-=:_]{3,})?")
# How a column was sampled, or is formatted: neither its name nor its unit.
_CODE = re.compile(r"|Avg|Smp|Tot|Min|Max|Std|\d+[sdn]")
# Units of time, and also what the parts of a date are called.
_PART = re.compile("year|month|day|hour|minute", re.IGNORECASE)
_UNITS = r"#? ?(?i:(?:eng\w* ?)?units?(?: of measure)?|uom|einheit)"
_COMMENT = re.compile(r"#[^:(\[]*:\s+\S.*")


@dataclass(frozen=True)
class Heading:
    """A column's cell in the row of names, its unit if another row has it, and its other cells."""

    label: str
    unit: str | None = None
    over: tuple[str, ...] = ()
    under: tuple[str, ...] = ()


def first_data_row(head: list[list[str]], kinds: list[Kind]) -> int:
    """The first row whose cells are of their columns' kinds, allowing for some that are lost."""
    valued = [index for index, kind in enumerate(kinds) if kind in VALUES]
    seen = [[kind_of(row[index]) for index in valued] for row in head] if valued else []
    wanted = [kinds[index] for index in valued]
    key = wanted.index(Kind.DATE) if Kind.DATE in wanted else 0

    def is_data(row: int) -> bool:
        if seen[row][key] is Kind.MISSING:
            return Kind.WORD not in seen[row]
        return seen[row][key] is wanted[key]

    def is_header(row: int) -> bool:
        words = seen[row].count(Kind.WORD)
        return len(valued) > 1 and words + (seen[row][key] is Kind.BLANK) == len(valued)

    def is_damaged_data(row: int) -> bool:
        """Whether a row holds measurements, though its key cell cannot be read."""
        if len(valued) == 1:
            return row > 0 and bool(re.search(r"(?<!\S)\d+[.,]\d+$", head[row][valued[0]]))
        others = [i for i in range(len(valued)) if i != key]
        measured = all(re.search(r"\d[.,:]\d", head[row][valued[i]]) for i in others)
        whole = all(seen[row][i] is wanted[i] for i in others)
        worded = re.fullmatch(r"\D+", head[row][valued[key]]) is not None
        return whole and ((row > 0 and is_header(row - 1)) or (measured and not worded))

    coded = [all(map(_CODE.fullmatch, row)) for row in head]
    for row in range(len(seen)):
        if coded[row] and not all(coded[row : row + 2]):  # A width of `4s` looks like a duration.
            continue
        if seen[row] == wanted:
            return row
        # A line of export details can hold a date or a number too, but the header follows it.
        following = range(row + 1, min(row + 30, len(seen) - 1))
        if (is_data(row) or is_damaged_data(row)) and not any(
            is_header(later) and head[later] not in head[:row] for later in following
        ):
            return row
    raise InputError(
        f"it has no rows of numbers; its last row read is {' | '.join(head[-1])[:80]!r}. Export "
        "it again, with one sample a row. A formula needs a value saved by a spreadsheet."
    )


def headings(far: list[list[str]], near: list[list[str]], kinds: list[Kind]) -> list[Heading]:
    """Each column's heading, from the rows above the data. The upper rows may be titles.

    The `far` rows stand above an empty one, and count only where they line up with the columns.
    """
    remarks = (re.fullmatch(rf"{_UNITS} ?[:=] *(.+)", row[0]) for row in (*far, *near))
    remarked = next((match[1] for match in remarks if match and is_common_unit(match[1])), "")
    rows = [*(row for row in far if any(row[1:])), *near][-_MOST_ROWS:]
    rows = [r for r in rows if not (all(map(_RULE.fullmatch, r)) or _COMMENT.fullmatch(r[0]))]
    rows = rows or [[""] * len(kinds)]
    numeric = [index for index, kind in enumerate(kinds) if kind is Kind.NUMBER]
    at = _row_of_names(rows, kinds, numeric)
    labels, under = rows[at], rows[at + 1 :]
    titles = [_spread(row, labels) for row in rows[:at]]
    under = [row for row in under if not all(map(_CODE.fullmatch, row))]
    stated = next((row for row in under if _holds_units(row, labels, numeric)), None)
    units_above = [row for row in titles if re.fullmatch(f"{_UNITS}:?", row[0])]
    groups = [row for row in titles if row not in units_above]
    if groups and sum(map(bool, groups[-1])) > 1:
        labels = [
            f"{group} {label}".strip() if labels.count(label) > 1 else label
            for label, group in zip(labels, groups[-1], strict=True)
        ]
        if len(near) > len(rows) - at or names_time(split_label(groups[-1][0])[0]):
            labels = [label or group for label, group in zip(labels, groups[-1], strict=True)]
    found = []
    for index, label in enumerate(labels):
        over, below = (tuple(row[index] for row in part if row[index]) for part in (titles, under))
        name, own = split_label(label)
        if stated:
            unit = only_unit(stated[index]) or stated[index]
        else:
            unit = next(filter(is_common_unit, (only_unit(cell) or "" for cell in below)), "")
        if index in numeric and not (unit or own or names_time(name)):
            nearby = [only_unit(row[index]) for row in units_above]
            nearby += [split_label(cell)[1] for cell in (*below, *over[:-4:-1])]
            if len(numeric) == 1 or name.lower() == "value" or (index and not name):
                nearby.append(remarked)
            unit = next(filter(is_common_unit, filter(None, nearby)), "")
        found.append(Heading(label, None if unit in ("", "-") else unit, over, below))
    return found


def _row_of_names(rows: list[list[str]], kinds: list[Kind], numeric: list[int]) -> int:
    """The row of names: the lowest above any units and codes, unless a higher one plainly is."""
    last = len(rows) - 1
    while (
        last and all(map(_CODE.fullmatch, rows[last])) and all(rows[last - 1][i] for i in numeric)
    ):
        last -= 1
    numeric = [index for index in numeric if any(row[index] for row in rows[-3:])]
    time = next((index for index, kind in enumerate(kinds) if kind is Kind.DATE), 0)
    # A row of names calls the time that, where a row of units has `min` or `TS`.
    named = [split_label(row[time])[0] for row in rows[: last + 1]]
    timed = [
        i for i, n in enumerate(named) if names_time(n) and n != "TS" and not time_unit_named(n)
    ]
    if timed and (at := timed[-1]) < last:
        others = [rows[at][index] for index in numeric or [-1] if index != time]
        shares_the_job = at == last - 1 and not rows[last][time]
        if (
            {*map(kind_of, others)} == {Kind.WORD}
            and not shares_the_job
            and 2 * len(set(others)) > len(others)
        ):
            return at
    units = (at for at in range(last, 0, -1) if _holds_units(rows[at], rows[at - 1], numeric))
    return next(units, last + 1) - 1


def _holds_units(row: list[str], over: list[str], numeric: list[int]) -> bool:
    if re.fullmatch(f"TS|{_UNITS}:?", row[0]) and names_time(split_label(over[0])[0]):
        return True
    cells = [row[index] for index in numeric if row[index]]
    if sum(bool(_PART.fullmatch(cell)) for cell in cells) > 1:
        return False
    if not cells or "t" in cells or not all(over[index] for index in numeric[1:] or numeric):
        return False
    return 2 * sum(bool(only_unit(cell)) for cell in cells) >= len(cells)


def _spread(row: list[str], labels: list[str]) -> list[str]:
    """A title stands over the first column of a group whose labels repeat, and means them all."""
    spread = list(row)
    for index in range(1, len(row)):
        if not row[index] and labels[index] and labels.count(labels[index]) > 1:
            spread[index] = spread[index - 1]
    return spread
