"""Reading several columns, or several tags of a long table, on common times."""

from collections.abc import Mapping, Sequence

from water_envs.data.options import Options
from water_envs.data.series.reading import Reader, series_columns
from water_envs.data.tables.cells import Kind
from water_envs.data.tables.samples import Samples
from water_envs.data.tables.table import Column, Table, listed
from water_envs.data.tables.tags import holder_of, named_tags, one_tag, tags_in, widened
from water_envs.data.tables.text import folded, words
from water_envs.data.times.time_columns import TimeColumns, find_time
from water_envs.errors import InputError, refuse_unknown


def read_columns(
    table: Table,
    keys: Sequence[str | int] | None,
    options: Options,
    between: Mapping[str | int, str | None],
    timed: bool | None,
    notes: list[str],
) -> dict[str, Samples]:
    """The samples of the columns or tags that `keys` name, or of all. `between` is by key."""
    holder = None if options.tag or timed is False else _column_of_tags(table, keys)
    table = table if holder else one_tag(table, options.tag)
    found = [] if holder else [table.find(key, "each column") for key in keys or ()]
    taken = [holder] if holder else found
    time, assumed = ({}, ()) if timed is False else find_time(table, options, taken)
    notes += assumed
    if (timed or holder) and not time:
        raise InputError(f"found no time column. Give time_column: {listed(table.columns)}.")
    if holder:
        keys = [*map(str, keys or {folded(tag): tag for tag in tags_in(holder)}.values())]
        table, time = _widened(table, holder, keys, time)
        found = [table.find(key, "each column") for key in keys]
    elif keys is None:
        found = series_columns(table, [*time.values()])
        keys = [column.number for column in found]
    if not found:
        raise InputError(f"it has no column of numbers to read, only {listed(table.columns)}.")

    reader, read = Reader(table, time, options, notes), {}
    own = {column: column.name or f"column {column.number}" for column in table.columns}
    for key, column in zip(keys, found, strict=True):
        name = key if isinstance(key, str) else own[column]
        if isinstance(key, int) and list(own.values()).count(name) > 1:
            name = f"{name} (column {column.number})"
        how = between.get(key) or between.get(name) or options.between
        read[name] = reader.samples(column, how, fill=bool(how or holder))
    notes += [guess for column, guess in reader.guesses.items() if (column.cells == "").any()]
    refuse_unknown("column in between:", map(str, between), [*{*read, *map(str, keys)}])
    return read


def _column_of_tags(table: Table, keys: Sequence[str | int] | None) -> Column | None:
    """The column whose tags the keys are, unless they are columns themselves."""
    several = [c for c in named_tags(table) if c.kind is Kind.WORD and len(tags_in(c)) > 1]
    if keys is None:
        return several[0] if several else None
    if not keys or table.matching(keys[0]):
        return None
    holder = holder_of(table, str(keys[0]))
    if holder and holder.kind is Kind.NUMBER and holder not in named_tags(table):
        return None
    return holder or (several[0] if several else None)


def _widened(
    table: Table, holder: Column, tags: Sequence[str], time: TimeColumns
) -> tuple[Table, TimeColumns]:
    known = tags_in(holder)
    for tag in tags:
        if folded(str(tag)) not in map(folded, known):
            raise InputError(f"it has no tag {tag!r}. Give one of: {listed(known, str(tag))}.")
    values = [c for c in table.columns if words(c.name) == "value"] or series_columns(
        table, [holder, *time.values()]
    )
    if len(values) != 1:
        raise InputError(
            f"cannot tell which of {listed(values or table.columns)} holds its tags' values. Name "
            f"that column Value, or give tag as one of: {listed(known)}."
        )
    wide = widened(table, holder, tags, [*time.values()], values[0])
    return wide, dict(zip(time, wide.columns, strict=False))
