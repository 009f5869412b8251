"""Tables that already have types: Parquet files, data frames, mappings and arrays."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from identification.errors import LogError
from identification.logs.names import heading_of
from identification.logs.options import MAX_GRID_VALUES, MAX_ROWS, MAX_TAGS, check_size
from identification.logs.table import Table


def read_parquet(data: bytes) -> Table:
    """The table in the bytes of a Parquet file."""
    try:
        lazy = pl.scan_parquet(io.BytesIO(data))
        rows = lazy.select(pl.len()).collect().item()
        check_size(rows, MAX_ROWS, "rows")
        check_size(rows * len(lazy.collect_schema()), MAX_GRID_VALUES, "cells")
        table = read_frame(lazy.collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise LogError("The Parquet file is damaged or cut short.", "Export it again.") from error
    table.facts.append("Parquet.")
    return table


def read_frame(source: Any) -> Table:
    """The table in a polars or pandas frame, a mapping of arrays, or an array."""
    named = _named_columns(source)
    check_size(len(named), 3 * MAX_TAGS, "columns")
    columns = [_series(name, values) for name, values in named]
    lengths = sorted({len(column) for column in columns})
    if len(lengths) > 1:
        raise LogError(f"The columns have lengths {lengths}.", "Give columns of one length.")
    if not lengths or not lengths[0]:
        raise LogError("The log has no rows.", "Give a table that holds data.")
    check_size(lengths[0], MAX_ROWS, "rows")
    headings = [heading_of(name, position) for position, (name, _) in enumerate(named)]
    return Table(headings, columns, from_frame=True)


def _named_columns(source: Any) -> list[tuple[str, Any]]:
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return [(column.name, column) for column in source]
    if isinstance(source, Mapping):
        return [(str(name), values) for name, values in source.items()]
    if hasattr(source, "iloc"):
        return _pandas_columns(source.to_frame() if source.ndim == 1 else source)
    try:
        array = np.asarray(source)
    except ValueError as error:
        raise LogError("The rows differ in length.", "Give rows of one length.") from error
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise LogError(
            f"A log cannot be read from {type(source).__name__} of shape {array.shape}.",
            "Give a path, a data frame, a mapping of arrays, or an array with time down the rows.",
        )
    if array.ndim == 2 and array.shape[1] > max(array.shape[0], 50):
        raise LogError(
            f"The array has shape {array.shape}.", "Transpose it, so that time runs down the rows."
        )
    return [("", column) for column in np.atleast_2d(array.T)]


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    # Whole numbers in an unnamed index are only the labels of the rows.
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        if frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind != "O":
            frame = frame.rename_axis("time")
        frame = frame.reset_index(allow_duplicates=True)
    return [
        (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), frame.iloc[:, k])
        for k, name in enumerate(frame.columns)
    ]


def _series(name: str, values: Any) -> pl.Series:
    """One column in polars, by way of numpy so that pandas needs no pyarrow."""
    if isinstance(values, pl.Series):
        is_label = isinstance(values.dtype, pl.Categorical | pl.Enum)
        return values.cast(pl.String) if is_label else values
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        stamps = getattr(values, "dt", values)
        utc = _series(name, stamps.tz_convert(None)).dt.replace_time_zone("UTC")
        try:
            return utc.dt.convert_time_zone(str(stamps.tz))
        except pl.exceptions.PolarsError:
            return utc
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty((0, 0))
    if array.ndim != 1 or array.dtype.kind == "c":
        raise LogError(f"{name} is not a column of real values.", "Give one value for each row.")
    if np.ma.is_masked(values):
        array = np.ma.filled(values.astype(float), np.nan)
    if array.dtype.kind in "mM":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "biuf":
        return pl.Series(array.astype(float))
    return pl.Series([None if cell is None else str(cell) for cell in array], dtype=pl.String)
