"""From kernels' block-relative float32 positions to float64 times."""

import numpy as np


def slots_in_order(
    positions: np.ndarray, block_starts_s: np.ndarray, rate: float, closest_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted times from (blocks, slots) positions in samples, NaN where empty; and the slot that each came from.

    A beat that two blocks both see at their join comes out once.
    """
    filled = np.flatnonzero(positions == positions)
    times = block_starts_s[filled // positions.shape[1]] + positions.ravel()[filled].astype(float) / rate
    order = np.argsort(times, kind="stable")
    order = order[np.diff(times[order], prepend=-np.inf) >= closest_s]
    return times[order], filled[order]


def times_from_slots(positions: np.ndarray, block_starts_s: np.ndarray, rate: float, closest_s: float) -> np.ndarray:
    return slots_in_order(positions, block_starts_s, rate, closest_s)[0]


def stitched_times(positions: np.ndarray, core_s: float, rate: float) -> np.ndarray:
    """Times from consecutive blocks that each report beats beyond their cores, and may disagree there.

    Each join passes from one block to the next at the beat on which they agree best, so it drops and doubles none.
    """
    times = np.sort(positions.astype(float) / rate + core_s * np.arange(len(positions))[:, None], axis=1)
    rows = [row[row == row] for row in times]
    for block in range(1, len(rows)):
        left, right = rows[block - 1 : block + 1]
        join_s = block * core_s
        stop, start = np.searchsorted(left, join_s), np.searchsorted(right, join_s)
        if len(left) and len(right) and right[0] <= left[-1] + 0.1:
            first = np.searchsorted(left, right[0] - 0.1)
            apart = np.abs(left[first:, None] - right[: np.searchsorted(right, left[-1] + 0.1, "right")])
            i, j = np.unravel_index(np.argmin(apart + 1e-3 * np.abs(left[first:, None] - join_s)), apart.shape)
            stop, start = first + i, j
        rows[block - 1 : block + 1] = left[:stop], right[start:]
    return np.unique(np.concatenate(rows))
