"""Long tables, in which a column of tags says which series each row belongs to."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from water_envs.data.tables.cells import TEXT, Kind, column_kind, distinct
from water_envs.data.tables.file_key import refuse_over
from water_envs.data.tables.flags import Flags
from water_envs.data.tables.header import Heading
from water_envs.data.tables.table import Column, Table, listed
from water_envs.data.tables.text import folded, words
from water_envs.data.tables.units import same_unit
from water_envs.errors import InputError

_TAG_COLUMN = re.compile(
    r"tag ?(name|id|path)?|(point|sensor|signal|variable|zone) ?(name|id)?|name"
)
_UNIT_COLUMN = re.compile(r"(eng(ineering)? ?)?units?( of measure)?|uom")


def named_tags(table: Table) -> list[Column]:
    """The columns whose names say that they hold tags."""
    return [column for column in table.columns if _TAG_COLUMN.fullmatch(words(column.name))]


def tags_in(column: Column) -> list[str]:
    """A column's different texts, less any repeat of its header."""
    return [text for text in distinct(column.cells) if text != column.label]


def refuse_several_tags(columns: list[Column]) -> None:
    for column in columns:
        tags = tags_in(column)
        if column.kind is Kind.WORD and len({folded(tag) for tag in tags}) > 1:
            raise InputError(
                f"column {column} names several series. Give tag as one of: {listed(tags)}."
            )


def holder_of(table: Table, tag: str) -> Column | None:
    """The column that holds a tag."""
    others = (c for kind in (Kind.WORD, Kind.NUMBER) for c in table.columns if c.kind is kind)
    columns = [*named_tags(table), *others]
    return next((c for c in columns if folded(tag) in map(folded, tags_in(c))), None)


def one_tag(table: Table, tag: str | None) -> Table:
    """The rows of a tag. With none given, the table may not hold several."""
    if tag is None:
        refuse_several_tags(named_tags(table))
        return table
    if holder := holder_of(table, tag):
        return table.take(_rows_of(holder, tag))
    for column in [*named_tags(table), *(c for c in table.columns if c.kind is Kind.WORD)]:
        if tags := tags_in(column):
            raise InputError(f"it has no tag {tag!r}. Give tag as one of: {listed(tags, tag)}.")
    raise InputError(f"it has no column of tags. Give column, as one of: {listed(table.columns)}.")


def widened(
    table: Table, holder: Column, tags: Sequence[str], time: Sequence[Column], value: Column
) -> Table:
    """A long table as a wide one: its time, then for each tag its values and their flags."""
    chosen = [np.flatnonzero(_rows_of(holder, tag)) for tag in tags]
    rows = np.concatenate(chosen)
    keys = pd.DataFrame({i: column.cells[rows].tolist() for i, column in enumerate(time)})
    # A time that one tag repeats, as when the clocks go back, keeps a row for each pass.
    owner = np.repeat(np.arange(len(tags)), [*map(len, chosen)])
    keys["pass"] = keys.groupby([*keys, owner], sort=False).cumcount()
    group = keys.groupby([*keys], sort=False).ngroup().to_numpy()
    first = np.full(group.max() + 1, len(table.rows))
    np.minimum.at(first, group, rows)
    kept, place = np.unique(first, return_inverse=True)
    flags = list(filter(Flags(table).__contains__, table.columns))
    refuse_over(cells=len(kept) * len(tags) * (1 + len(flags)))

    columns = [replace(c, number=i, cells=c.cells[kept]) for i, c in enumerate(time, 1)]
    for index, (tag, own) in enumerate(zip(tags, chosen, strict=True)):
        for column in (value, *flags):
            cells, name = np.zeros(len(kept), TEXT), f"{tag} {column.name}"
            cells[place[group[owner == index]]] = column.cells[own]
            wide = Column(
                len(columns) + 1, name, name, None, column_kind(cells), cells, Heading("")
            )
            if column is value:
                cells[place[group[owner == index]][column.cells[own] == ""]] = "NaN"
                wide = Column.headed(wide.number, Heading(tag), cells)
                wide = replace(
                    wide, unit=unit_in_rows(table, value, own) or wide.unit or value.unit
                )
            columns.append(wide)
    return replace(table, columns=columns, rows=table.rows[kept])


def unit_in_rows(table: Table, value: Column, rows: np.ndarray | slice = slice(None)) -> str | None:
    """The unit that a column of units gives for some rows. Of several, the next is the value's."""
    found = [c for c in table.columns if _UNIT_COLUMN.fullmatch(words(c.name))]
    found = [
        c for c in found if c.kind is Kind.WORD and (len(found) == 1 or c.number > value.number)
    ]
    units = tags_in(replace(found[0], cells=found[0].cells[rows])) if found else []
    if not all(same_unit(unit, units[0]) for unit in units):
        raise InputError(
            f"column {found[0]} has several units ({listed(units)}). Give tag to choose one "
            "series, or put all its rows in one unit."
        )
    return units[0] if units else None


def _rows_of(holder: Column, tag: str) -> np.ndarray:
    spellings = [text for text in tags_in(holder) if folded(text) == folded(tag)]
    return np.logical_or.reduce([holder.cells == text for text in spellings])
