import datetime as dt

import numpy as np
import pytest

from identification import read_log


class Known:
    """A small step test that runs through midnight, and ways to write it and read it back."""

    count = 48
    step = 10
    valve = np.where(np.arange(count) < 12, 40.0, 52.5)
    flow = np.round(1200 + 90 * (1 - np.exp(-np.maximum(np.arange(count) - 14, 0) / 9)), 2)

    def __init__(self, folder):
        self.folder = folder
        start = dt.datetime(2024, 2, 1, 23, 56)
        self.stamps = [start + dt.timedelta(seconds=self.step * k) for k in range(self.count)]

    def rows(self, time="%Y-%m-%d %H:%M:%S", number="{:g}".format):
        """Cells of text. `time` is a format for strftime, or a function of stamp and seconds."""
        written = time if callable(time) else lambda stamp, _: stamp.strftime(time)
        return [
            [str(written(stamp, self.step * k)), number(self.valve[k]), number(self.flow[k])]
            for k, stamp in enumerate(self.stamps)
        ]

    def text(self, rows=None, header="Time,Valve,Flow", separator=","):
        lines = [separator.join(row) for row in rows or self.rows()]
        return "\n".join([header, *lines] if header else lines) + "\n"

    def check(self, log, names=("Valve", "Flow"), step=step):
        record = log.record(names[:1], names[1:])
        assert record.sample_time == pytest.approx(step, rel=1e-6)
        np.testing.assert_allclose(record.inputs[0].values, self.valve, rtol=1e-12)
        np.testing.assert_allclose(record.outputs[0].values, self.flow, rtol=1e-12)
        return record


@pytest.fixture
def known(tmp_path):
    return Known(tmp_path)


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it as a log."""

    def save_and_read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return save_and_read
