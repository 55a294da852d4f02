"""From kernels' block-relative float32 positions to float64 times."""

import numpy as np


def times_from_slots(positions: np.ndarray, block_starts_s: np.ndarray, rate: float, closest_s: float) -> np.ndarray:
    """Sorted times from (blocks, slots) positions in samples, NaN where empty.

    A beat that two blocks both see at their join comes out once.
    """
    row, slot = np.nonzero(positions == positions)
    times = np.sort(block_starts_s[row] + positions[row, slot].astype(float) / rate, kind="stable")
    return times[np.diff(times, prepend=-np.inf) >= closest_s]
