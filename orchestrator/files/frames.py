"""Data frames as columns by name, without importing the libraries that make them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError


def named_columns(frame: Any) -> dict[str, NDArray[Any]] | None:
    """The columns of a pandas, polars or Arrow table, or of a record array; None for the rest."""
    if isinstance(frame, np.ndarray):
        return {name: frame[name] for name in frame.dtype.names} if frame.dtype.names else None
    names = getattr(frame, "column_names", None) or getattr(frame, "columns", None)
    if names is None or not hasattr(frame, "shape"):
        return None
    levels = [name for name in getattr(getattr(frame, "index", None), "names", ()) if name]
    if set(levels) - set(names):  # a pandas index such as (wafer, die) is data too
        return named_columns(frame.reset_index(list(set(levels) - set(names))))
    if len(set(map(str, names))) < len(names):
        raise InputError("the table has two columns of one name")
    return {str(name): _array(frame[name]) for name in names}


def _array(column: Any) -> NDArray[Any]:
    """Each library marks a missing cell in its own way. Here it is NaN, or None among text."""
    values = np.asarray(column)
    if values.dtype == object and hasattr(column, "isna"):
        return np.where(column.isna(), None, values)  # type: ignore[call-overload, no-any-return]
    return values
