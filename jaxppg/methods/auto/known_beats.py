"""Beats that are already known need only the rhythm judgement."""

import numpy as np

from jaxppg.datatypes.intervals import Intervals
from jaxppg.datatypes.status import BeatStatus, State
from jaxppg.engine.batching import Job
from jaxppg.engine.blocks import mask_of, previous, sliding_mean
from jaxppg.methods.auto.intervals import LONGEST_PAUSE_S
from jaxppg.methods.rhythm import judge_rhythm
from jaxppg.methods.rhythm.frozen import frozen
from jaxppg.methods.shared.conditioning import CELLS_PER_S
from jaxppg.methods.shared.findings import Findings, either_end, first_that_holds

# A complex less like the usual one than this is a ventricular beat if its neighbours are sound, and else noise.
LEAST_LIKENESS, NEIGHBOURS = 0.7, 5
# Time before the first beat, or after the last, counts as missing if it is longer than this.
EDGE_S = 3.0


def judge_known_beats(beats: Intervals) -> Job[Findings]:
    time_s = beats.time_s
    ibi_ms = np.where((beats.ibi_ms <= 1e3 * LONGEST_PAUSE_S) & ~frozen(beats.ibi_ms), beats.ibi_ms, np.nan)
    quality = np.ones(len(time_s)) if beats.quality is None else beats.quality
    misshapen = quality < LEAST_LIKENESS
    noisy = sliding_mean(misshapen, NEIGHBOURS) > 0.6
    clean = np.isfinite(ibi_ms) & ~either_end(misshapen)
    rhythm = yield from judge_rhythm(np.where(noisy, np.nan, ibi_ms))
    status = first_that_holds(
        ibi_ms,
        (BeatStatus.LOW_QUALITY, noisy),
        *((kind, rhythm.status == kind) for kind in (BeatStatus.HALF_RATE, BeatStatus.IRREGULAR, BeatStatus.ECTOPIC)),
        (BeatStatus.LOW_QUALITY, ~clean | (rhythm.status == BeatStatus.LOW_QUALITY)),
        *((kind, rhythm.status == kind) for kind in (BeatStatus.PAUSE, BeatStatus.OUTLIER)),
    )
    ends = np.append(time_s, beats.duration_s)
    starts, lost = previous(ends, 0), np.append(np.isnan(ibi_ms), True)
    lost[[0, -1]] = (ends - starts)[[0, -1]] > EDGE_S
    first, stop = np.ceil(starts[lost] * CELLS_PER_S), np.ceil(ends[lost] * CELLS_PER_S)
    missing = mask_of(first.astype(int), stop.astype(int), int(np.ceil(beats.duration_s * CELLS_PER_S)))
    early = rhythm.early & np.isin(status, (BeatStatus.ECTOPIC, BeatStatus.IRREGULAR))
    extra = {name: np.full(len(time_s), np.nan) for name in ("timing_error_ms", "amplitude")}
    extra |= {"early": early, "nn_chance": rhythm.nn_chance * clean}
    return Findings(time_s, ibi_ms, quality, status, missing * np.int8(State.MISSING), extra=extra)
