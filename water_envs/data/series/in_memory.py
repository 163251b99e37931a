"""Arrays and pandas objects as tables, so that they are read as files are."""

from typing import Any

import numpy as np
import pandas as pd

from water_envs.data.tables.cells import TEXT, Cells, as_text
from water_envs.data.tables.file_key import refuse_over
from water_envs.data.tables.header import Heading
from water_envs.data.tables.table import Column, Table
from water_envs.errors import InputError


def table_of(content: Any, time_unit: str | None) -> Table:
    """An array, a Series or a DataFrame as a table."""
    if isinstance(content, pd.Series):
        content = content.to_frame("" if content.name is None else content.name)
    if isinstance(content, pd.DataFrame):
        refuse_over(rows=len(content), cells=content.size)
        named = [_labelled(name, values) for name, values in content.items()]
        index = content.index
        numbers_rows = index.dtype.kind in "iu" and (np.diff(index) == 1).all()
        if index.name is not None or time_unit or not numbers_rows:
            timed = index.dtype.kind in "iufmM"
            named.insert(0, _labelled(index.name or ("time" if timed else ""), index.to_series()))
    else:
        array = _array(content)
        refuse_over(rows=len(array), cells=array.size)
        named = [("", _cells(values)) for values in array.reshape(len(array), -1).T]
    if not named or not len(named[0][1]):
        raise InputError("it is empty. Give one value at least.")
    columns = [Column.headed(i, Heading(label), cells) for i, (label, cells) in enumerate(named, 1)]
    return Table(columns, np.arange(len(named[0][1])) + 1, separator=",")


def _array(content: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(content) or hasattr(content, "units"):
            raise TypeError
        array: np.ndarray = np.ma.asarray(content, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"a {type(content).__name__} such as this is not a series. Give a file's path, an "
            "array of plain numbers or a pandas Series."
        ) from None
    if array.ndim not in (1, 2) or not array.size or (array.ndim == 2 and array.shape[1] > 100):
        raise InputError(f"its shape is {array.shape}. Give one row for each sample.")
    return array


def _labelled(name: object, values: pd.Series) -> tuple[str, Cells]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "m":
        return "time (s)", _cells(values.dt.total_seconds().to_numpy())
    if values.dtype.kind in "fiub":
        return str(name), _cells(values.to_numpy(float, na_value=np.nan))
    if values.dtype.kind == "M":
        return str(name), np.array(values.astype(str).where(values.notna(), "").tolist(), TEXT)
    return str(name), np.array([as_text(value) for value in values], TEXT)


def _cells(values: np.ndarray) -> Cells:
    return np.where(np.isnan(values), "", values.astype(TEXT))  # Shortest text that is exact.
