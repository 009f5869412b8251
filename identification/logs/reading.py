"""From a file to a Log."""

import hashlib
from pathlib import Path

import numpy as np
import polars as pl

from identification.files import PathLike
from identification.logs.log import Log
from identification.record import Source


def read_log(source: PathLike, *, time: str | None = None, sample_time: float | None = None) -> Log:
    """Read a CSV file with one header row."""
    data = Path(source).read_bytes()
    frame = pl.read_csv(data, infer_schema_length=None).cast(pl.Float64)
    columns = {column.name.strip(): column.to_numpy() for column in frame}
    time = time or next((name for name in columns if name.lower().startswith("time")), None)
    stamps = columns.pop(time) if time else np.arange(frame.height) * (sample_time or 1.0)
    step = sample_time or float(f"{np.median(np.diff(stamps)):.3g}")
    return Log(stamps, columns, step, Source(Path(source).name, hashlib.sha256(data).hexdigest()))
