"""A user's influent in one table, as a source for each of the plant's signals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from water_envs import InputError
from water_envs.bsm1.influent import ASM1_ORDER, BSM2_ORDER, INFLUENT, SYMBOLS
from water_envs.data import Source
from water_envs.data.options import unpack
from water_envs.data.tables.file_key import StoredFile
from water_envs.data.tables.samples import errors_labelled

_LAYOUTS = {
    10: ["t", "ss", "xbh", "xs", "xi", "snh", "si", "snd", "xnd", "q"],
    15: [*ASM1_ORDER, "q"],
    **dict.fromkeys((16, 17, 22), BSM2_ORDER),
}
"""The benchmarks' files that have no header, by their number of columns."""
_ABSENT = ("xba", "xp", "so", "sno")
_OF_ONE_SIGNAL = ("column", "unit", "mean", "forecast", "forecast_column", "market_zone")


def influent_sources(source: Source) -> dict[str, Source]:
    """Each signal's column, by the header or the layout. A unit left out is the benchmark's."""
    from water_envs.data.series.in_memory import table_of
    from water_envs.data.tables.cells import Kind
    from water_envs.data.tables.numerals import read_numbers
    from water_envs.data.tables.table import read_table

    content, options = unpack("influent", source)
    shared: dict[str, Any] = {**source} if isinstance(source, Mapping) else {"file": source}
    for option in _OF_ONE_SIGNAL:
        if getattr(options, option) is not None:
            raise InputError(
                f"influent gives nine signals, and {option} is for one. Give that signal by its "
                f"own name as well, with the file, its column and {option}."
            )
    is_file = isinstance(content, Path)
    with errors_labelled(content.name if is_file else "The influent"):
        if is_file:
            table = read_table(StoredFile.at(content), options.sheet)
        else:
            table = table_of(content, options.time_unit)
        named = [_symbol(column.name) for column in table.columns]
        if not any(map(str.isalpha, named)):
            named = _LAYOUTS.get(len(named), [])
        columns = dict(zip(named, table.columns, strict=False))
        needed = SYMBOLS.values()
        if unclear := [symbol.upper() for symbol in needed if named.count(symbol) != 1]:
            raise InputError(
                f"it needs exactly one column for each of {', '.join(unclear)}. Head them so, or "
                "use the benchmark's layout: t, SS, XBH, XS, XI, SNH, SI, SND, XND, Q."
            )
        for symbol in (symbol for symbol in _ABSENT if symbol in columns):
            if np.nansum(np.abs(read_numbers(columns[symbol], table, options.decimal).values)):
                raise InputError(
                    f"its {symbol.upper()} is not zero, and this plant's influent has none. Set "
                    "that column to zero."
                )
    # By label where there is one, since `time_unit` puts a DataFrame's index before its columns.
    keys = {symbol: column.label or column.number for symbol, column in columns.items()}
    if "t" in columns and options.time_column is None:
        shared["time_column"] = keys["t"]
        if not (columns["t"].unit or options.time_unit) and columns["t"].kind is Kind.NUMBER:
            shared["time_unit"] = "d"
    return {
        name: {
            **shared,
            "column": keys[symbol],
            "unit": columns[symbol].unit or INFLUENT[name].unit,
        }
        for name, symbol in SYMBOLS.items()
    }


def _symbol(heading: str) -> str:
    """The benchmark's symbol for a heading such as "S_NH", "X_B,H", "Qin" or "snh_in"."""
    letters = "".join(filter(str.isalnum, heading)).lower().removesuffix("in").removesuffix("0")
    return {"inflow": "q", "flow": "q"}.get(letters, letters)
