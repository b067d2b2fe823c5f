"""RadioML 2018's layout: `X` holds (series, samples, I and Q), and `Z` each series' signal-to-noise ratio."""

import h5py
import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.formats.checks import require_memory, require_numbers
from cakes_bench.formats.hdf5_arrays import find_array, load_numbers
from cakes_bench.formats.model import Array, FormatError, PointFile

_SERIES_TYPE = np.dtype(np.complex64)


def matches(file: h5py.File) -> bool:
    return "X" in file and "Z" in file and find_array(file, "X").shape[2:] == (2,)


def read(file: h5py.File, snr: int) -> PointFile:
    """Read only the rows at one ratio, a run of them at a time. A series is named by its row in the file."""
    signals, rows = find_array(file, "X"), _rows_at(file, snr)
    require_numbers(signals.dtype)
    require_memory(len(rows) * signals.shape[1] * _SERIES_TYPE.itemsize)
    pairs = np.empty((len(rows), *signals.shape[1:]), np.float32)
    filled = 0
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        pairs[filled : filled + len(run)] = signals[run[0] : run[-1] + 1]
        filled += len(run)
    note = f"those at {snr} dB, of {len(signals):,} series"
    return PointFile(pairs.view(_SERIES_TYPE)[:, :, 0], names=[str(row) for row in rows], metric="dtw", note=note)


def _rows_at(file: h5py.File, snr: int) -> Array:
    ratios, count = load_numbers(file, "Z").ravel(), len(find_array(file, "X"))
    if len(ratios) != count:
        raise FormatError(f"has {count} series in 'X', but {len(ratios)} ratios in 'Z'")
    rows = np.flatnonzero(ratios == snr)
    if len(rows) == 0:
        present = ", ".join(f"{ratio:g}" for ratio in np.unique(ratios)[:40])
        raise FormatError(f"has no series at {snr} dB; set {flag('snr')} to one of: {present}")
    return rows
