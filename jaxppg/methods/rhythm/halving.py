"""Spells at half the rate: 2:1 block, or bigeminy whose early beats give no pulse.

Inside a long spell the rhythm looks like a slow and healthy heart. Only its ends give it away, because a sinus node
never doubles its period in one beat and keeps it there.
"""

import numpy as np

from jaxppg.engine.blocks import mask_of, previous, runs, sliding_median

# The level is the median of this many intervals on each side, which a lone pause does not move.
LEVEL_BEATS = 3
# A step of the level by a factor in this range is a doubling.
LEAST_DOUBLING, MOST_DOUBLING = 1.7, 2.3
# A spell lasts while the level stays this far above the one beside its end.
STILL_SLOW = 1.5
# A fast run is also entered by a halving, and left by a doubling. Beside a level this fast, the slow side is sinus.
TACHYCARDIA_MS = 530
# The rate beside a spell must have lasted for this many intervals to be the heart's own.
SETTLED_BEATS = 12


def _after_doublings(level: np.ndarray) -> np.ndarray:
    slow, ratio, done = np.zeros(len(level), bool), level / previous(level, np.nan, 2), 0
    for step in np.flatnonzero((ratio > LEAST_DOUBLING) & (ratio < MOST_DOUBLING)):
        before = level[max(step - 1 - SETTLED_BEATS, 0) : step - 1]
        if (
            step < done
            or len(before) < SETTLED_BEATS
            or before.max() > STILL_SLOW * before[-1]
            or before[-1] < TACHYCARDIA_MS
        ):
            continue
        ended = level[step:] < STILL_SLOW * before[-1]
        done = int(step) + int(ended.argmax() if ended.any() else len(ended))
        slow[step:done] = True
    return slow


def at_half_rate(ibi_ms: np.ndarray) -> np.ndarray:
    """`ibi_ms` is NaN where an interval is in doubt. A spell is found from either of its ends."""
    known = np.flatnonzero(np.isfinite(ibi_ms))
    if not len(known) or np.nanmax(ibi_ms) < LEAST_DOUBLING * max(np.nanmin(ibi_ms), TACHYCARDIA_MS):
        return np.zeros(len(ibi_ms), bool)
    level = sliding_median(ibi_ms[known], LEVEL_BEATS)
    starts, stops = runs(_after_doublings(level) | _after_doublings(level[::-1])[::-1])
    return mask_of(known[starts], known[stops - 1] + 1, len(ibi_ms))
