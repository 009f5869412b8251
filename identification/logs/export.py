"""CSV files that a spreadsheet opens safely."""

import io
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from identification.arrays import Floats
from identification.files import PathLike, write_whole
from identification.logs.log import Log
from identification.record import Signal


def as_text(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(path: PathLike, columns: Sequence[tuple[str, Floats | pl.Series]]) -> None:
    """Write named columns, whole or not at all. NaN becomes an empty cell."""
    names = [as_text(" ".join(name.split())) for name, _ in columns]
    quoted = [
        '"' + name.replace('"', '""') + '"' if set(name) & set('",;') else name for name in names
    ]
    header = ",".join(quoted)
    content = io.BytesIO()
    # Excel needs the mark to read UTF-8, and other programs are happier without it.
    content.write(f"{header}\n".encode("utf-8" if header.isascii() else "utf-8-sig", "replace"))
    series = [pl.Series(str(k), values, nan_to_null=True) for k, (_, values) in enumerate(columns)]
    pl.DataFrame(series).write_csv(content, include_header=False)
    write_whole(path, content.getvalue())


def write_grid(path: PathLike, log: Log, signals: Iterable[Signal]) -> None:
    """Write signals that lie on the log's grid, after its time.

    The time is a date if the log has dates, unless the clocks were moved during it.
    """
    clock = log.clock
    time: Floats | pl.Series = np.round(log.time, 12 - int(np.log10(max(abs(log.grid.end), 1e-3))))
    name = f"Time ({log.time_unit})" if log.time_unit else "Time"
    if clock.dated and clock.origin is not None and not clock.changes:
        microseconds = np.rint((clock.origin + log.time) * 1e6).astype(np.int64)
        form = "%Y-%m-%d %H:%M:%S" + ("%.6f" if np.any(microseconds % 1_000_000) else "")
        name, time = "Time", pl.Series(microseconds).cast(pl.Datetime("us")).dt.strftime(form)
    columns = [
        (f"{each.name} ({each.unit})" if each.unit else each.name, each.values) for each in signals
    ]
    write_csv(path, [(name, time), *columns])
