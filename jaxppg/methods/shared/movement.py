"""Where the accelerometer moves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxppg.datatypes.recording import Recording
from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import Blocks
from jaxppg.kernels import frames
from jaxppg.kernels.frames import HOP_S

# Aliasing does not change a variance, so a few samples of each frame will do.
SAMPLES_PER_FRAME, FRAMES_PER_ROW = 16, 64
ROW = SAMPLES_PER_FRAME * FRAMES_PER_ROW
# Movement is this many times the sensor's own noise, and within these shares of gravity.
TIMES_NOISE = 8
LEAST_G, MOST_G = 0.004, 0.03

_spread = Stage(frames.spread, cpu_rows=64)


class Movement(NamedTuple):
    """For each frame. Where there is no accelerometer, or it has no samples, a frame is neither."""

    moving: np.ndarray
    still: np.ndarray


def frame_count(recording: Recording) -> int:
    return int(recording.duration_s // HOP_S) + 1


def acc_unit(acc: np.ndarray) -> float:
    """A size to divide by, which keeps any unit within float32's range."""
    sample = np.abs(acc[:: max(1, len(acc) // 1024)])
    return float(np.max(sample, where=np.isfinite(sample), initial=0)) or 1.0


def _thinned(acc: np.ndarray, stride: int, count: int) -> np.ndarray:
    """A copy of `count` samples, of which the last are repeated as need be."""
    chosen = np.minimum(np.arange(0, count * stride, stride), len(acc) - 1)
    # `take` is several times quicker, but would first copy an array of any other layout.
    return acc.take(chosen, axis=0) if acc.flags.c_contiguous else acc[chosen]


def _one_count(rows: np.ndarray) -> float:
    """A coarse sensor at rest reads one value, or flickers by one count."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(rows[:: max(1, len(rows) // 8), ::4], axis=2))
    return np.min(steps, where=steps > 0, initial=np.inf)


def launch_movement(recording: Recording) -> Job[Callable[[], Movement]]:
    """A function that waits for the answer. The unit is unknown, so gravity and the sensor's noise set the scale."""
    count = frame_count(recording)
    unknown = Movement(np.zeros(count, bool), np.zeros(count, bool))
    if recording.acc is None or recording.acc_fs is None:
        return lambda: unknown
    stride = max(1, round(recording.acc_fs * HOP_S / SAMPLES_PER_FRAME))
    measured = max(1, -(-len(recording.acc) // stride) // SAMPLES_PER_FRAME)
    thinned = _thinned(recording.acc, stride, ROW * -(-measured // FRAMES_PER_ROW))
    thinned /= acc_unit(thinned)
    rows = thinned.reshape(-1, FRAMES_PER_ROW, SAMPLES_PER_FRAME, 3)
    found, one_count = (yield from _spread.launch(rows)), _one_count(rows)
    at = (np.arange(count) * HOP_S * recording.acc_fs / stride / SAMPLES_PER_FRAME).astype(int)

    def movement() -> Movement:
        spread, length = Blocks.join(found.fetch(), measured).T
        known = np.isfinite(spread)
        # An accelerometer that never changes is dead.
        if not (spread[known] > 0).any():
            return unknown
        gravity, noise = np.median(length[known]), np.percentile(spread[known], 2)
        threshold = np.clip(max(TIMES_NOISE * noise, 1.5 * one_count), LEAST_G * gravity, MOST_G * gravity)
        halves = np.append(spread, np.nan)[np.clip([at - 1, at], 0, measured)]
        return Movement((halves > threshold).any(axis=0), (halves <= threshold).all(axis=0))

    return movement
