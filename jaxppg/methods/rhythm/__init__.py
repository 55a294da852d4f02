"""Is this interval sinus? One judgement for pulses, ECG beats and bare intervals. It flags; it does not diagnose.

A trained network judges each interval among its neighbours. Rules add what lies beyond its sight: long spells at half
the rate, and stretches so full of early beats that they are irregular as a whole.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxppg.datatypes.status import BeatStatus
from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import Blocks, following, previous, sliding_mean, sliding_median
from jaxppg.methods.rhythm.halving import at_half_rate
from jaxppg.methods.rhythm.kernels import network
from jaxppg.methods.shared.models import load_model

MODEL = Path(__file__).with_name("model.npz")
BLOCKS = Blocks(core=8192 - 2 * network.REACH, context=network.REACH)
# The network weighs each mistake by what it costs RMSSD, so an even chance is the fair limit.
LEAST_NORMAL_CHANCE = 0.5
# A stretch of this many beats on each side is judged as a whole...
STRETCH_BEATS = 16
# ...and is irregular if early beats spoil this share of its intervals, as in bigeminy and trigeminy.
CROWDED_WITH_ECTOPY = 0.62
# Intervals lengthen and shorten by turns this often only in bigeminy. In fibrillation it is two times in three.
BY_TURNS = 0.9
# The usual clinical limit of a pause.
PAUSE_MS = 2000
# However much a heart swings, an interval that long and this many times its neighbours' median has lost a beat.
PAUSE_OVER_USUAL = 1.75

_kind_chances = Stage(network.kind_chances, cpu_rows=1)


@dataclass(frozen=True)
class Rhythm:
    """Each interval's status, its chance of being normal and rightly measured, and whether it ends at an early beat."""

    status: np.ndarray
    nn_chance: np.ndarray
    early: np.ndarray


def _short_by_turns(ibi_ms: np.ndarray) -> np.ndarray:
    """Slow bigeminy has the intervals of a 3:2 Wenckebach block, and is by far the commoner."""
    shorter = ibi_ms < previous(ibi_ms, np.nan)
    return shorter & (sliding_mean(shorter != previous(shorter, False), STRETCH_BEATS) > BY_TURNS)


def judge_rhythm(ibi_ms: np.ndarray, pulses: np.ndarray | None = None) -> Job[Rhythm]:
    """`ibi_ms` is NaN where unknown. `pulses` has the rest of `network.INPUTS`, for each interval's last pulse."""
    known = np.isfinite(ibi_ms)
    inputs = np.zeros((len(known), len(network.INPUTS)), np.float32)
    inputs[:, 0], inputs[:, 1:] = ibi_ms / 1e3, 0 if pulses is None else pulses
    inputs[~known] = 0
    chances = yield from _kind_chances(BLOCKS.cut(inputs), model=load_model(MODEL), context=BLOCKS.context)
    normal, early, after_early, irregular, outlier, disturbed = Blocks.join(chances, len(known)).T.copy()
    if (long := ibi_ms >= PAUSE_MS).any():
        normal[long & (ibi_ms > PAUSE_OVER_USUAL * sliding_median(ibi_ms, STRETCH_BEATS // 2))] = 0
    abnormal = known & (normal < LEAST_NORMAL_CHANCE)
    # The heart is blamed only where the sensor cannot well be.
    sensors = abnormal & (2 * disturbed > early + after_early + irregular + outlier)
    # Nor is it blamed for one long silence between sound intervals.
    sensors &= ~(long & ~previous(abnormal, False) & ~following(abnormal, False))
    sound = known & ~sensors
    ectopic = abnormal & sound & ~long & (early + after_early > np.maximum(irregular, outlier))
    fibrillating = sliding_mean(irregular, STRETCH_BEATS, sound) > 0.5
    crowded = abnormal & (sliding_mean(ectopic, STRETCH_BEATS, sound) > CROWDED_WITH_ECTOPY)
    half_rate = at_half_rate(np.where(normal + outlier + disturbed > 0.5, ibi_ms, np.nan))
    status = np.select(
        [
            half_rate,
            sensors,
            fibrillating | crowded | (abnormal & (irregular > 0.5)),
            ectopic,
            abnormal & long,
            abnormal,
        ],
        [
            BeatStatus.HALF_RATE,
            BeatStatus.LOW_QUALITY,
            BeatStatus.IRREGULAR,
            BeatStatus.ECTOPIC,
            BeatStatus.PAUSE,
            BeatStatus.OUTLIER,
        ],
        BeatStatus.OK,
    )
    is_early = (ectopic & (early > after_early) & ~fibrillating) | (fibrillating & _short_by_turns(ibi_ms))
    return Rhythm(status.astype(np.int8), normal * (known & ~half_rate), is_early)
