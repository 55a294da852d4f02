"""Join detected and tracked beats into one series, and say of each interval whether it is fit for HRV."""

import numpy as np

from jaxppg.datatypes.status import BeatStatus, State
from jaxppg.engine.batching import Job
from jaxppg.engine.blocks import padded, widened
from jaxppg.kernels.frames import HOP_S
from jaxppg.methods.auto.detection import frame_of
from jaxppg.methods.auto.sight import Sight
from jaxppg.methods.auto.states import Frames
from jaxppg.methods.auto.tracking import Tracked
from jaxppg.methods.options import AutoOptions
from jaxppg.methods.rhythm import judge_rhythm
from jaxppg.methods.shared.conditioning import CELLS_PER_S
from jaxppg.methods.shared.findings import Findings, cell_of, either_end, first_that_holds, intervals_ms, on_signal
from jaxppg.methods.shared.rate_track import period_s

CELLS_PER_FRAME = HOP_S * CELLS_PER_S
# A longer time without a pulse is more likely the sensor's fault than the heart's.
LONGEST_PAUSE_S = 8.0
# A tracked beat yields to a detected one within this share of a period.
CROWDED = 0.6
# Within this many cells of a gap or an end, part of an upstroke is missing.
CUT_CELLS = 2


def _as_cells(frames: np.ndarray, cells: int) -> np.ndarray:
    return padded(np.repeat(frames, CELLS_PER_FRAME)[CELLS_PER_FRAME // 2 :], 0, cells, None)


def _guided_to_keep(track: Tracked, detected_s: np.ndarray, tracked: np.ndarray) -> np.ndarray:
    """Guided beats reach half a period past their stretch and yield to detected ones: a join drops and doubles none."""
    guided, period = track.time_s, period_s(track.bpm, track.time_s)
    inside = tracked[frame_of(guided - period / 2, len(tracked))] | tracked[frame_of(guided + period / 2, len(tracked))]
    first, stop = (np.searchsorted(detected_s, guided + side * CROWDED * period) for side in (-1, 1))
    return guided[inside & (first == stop)]


def _cut(times_s: np.ndarray, broken: np.ndarray) -> np.ndarray:
    return widened(np.concatenate([[True], broken, [True]]), CUT_CELLS)[1:-1][cell_of(times_s, broken)]


def judge_intervals(
    sight: Sight, track: Tracked, frames: Frames, duration_s: float, options: AutoOptions
) -> Job[Findings]:
    cells, count = len(sight.signal), len(frames.state)
    state = np.maximum(sight.signal, _as_cells(frames.state, cells))
    pulses = sight.pulses[frames.detected[frame_of(sight.pulses.time_s, count)]]
    guided = _guided_to_keep(track, pulses.time_s, frames.tracked)
    guided = guided[on_signal(guided, state, duration_s)]
    order = np.argsort(np.concatenate([pulses.time_s, guided]), kind="stable")
    time_s, is_guided = np.concatenate([pulses.time_s, guided])[order], order >= len(pulses.time_s)
    figures = np.pad(pulses.figures(), ((0, len(guided)), (0, 0)))[order]
    size, error_s, quality, _ = figures.T

    # An interval that may not be the heart's is withheld, and its beats stay as best guesses.
    unrated = _as_cells(~frames.rated, cells)
    ibi_ms = intervals_ms(time_s, np.where(unrated, np.int8(State.NO_PULSE), state), LONGEST_PAUSE_S)
    frame = frame_of(time_s, count)
    unread = either_end(is_guided | (frames.state != State.PULSE)[frame])
    cut = either_end(_cut(time_s, sight.signal >= State.FLAT.value) | sight.polarity.turning[frame])
    rhythm = yield from judge_rhythm(np.where(either_end(is_guided) | cut, np.nan, ibi_ms), figures)
    flat_topped = either_end(sight.spoilt[cell_of(time_s, state)])
    poor = flat_topped | either_end((quality < options.min_quality) | (1e3 * error_s > options.max_timing_error_ms))
    status = first_that_holds(
        ibi_ms,
        (BeatStatus.MOTION, unread & either_end((frames.state == State.MOTION)[frame] | is_guided)),
        (BeatStatus.UNREADABLE, unread),
        (BeatStatus.LOW_QUALITY, cut | (poor & (rhythm.status == BeatStatus.OK))),
    )
    status = np.where(status == BeatStatus.OK, rhythm.status, status)
    extra = {
        "timing_error_ms": np.where(is_guided, np.nan, 1e3 * error_s),
        "amplitude": np.where(is_guided, np.nan, size),
        "early": rhythm.early & ((status == BeatStatus.ECTOPIC) | (status == BeatStatus.IRREGULAR)),
        "nn_chance": rhythm.nn_chance * ~(unread | flat_topped),
    }
    return Findings(time_s, ibi_ms, quality, status, state, extra=extra)
