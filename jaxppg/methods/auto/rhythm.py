"""Judge intervals by their rhythm: ectopic beats, outliers and irregular stretches.

Every limit widens with the person's own variability, so that deep breathing is left alone.
"""

import numpy as np

from jaxppg.blocks import following, previous, sliding_mean, sliding_median, sliding_sum

USUAL_BEATS, SPREAD_BEATS, RHYTHM_BEATS = 5, 30, 48


def ectopic_and_outlying(ibi: np.ndarray, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both intervals of each early beat; and intervals far from their neighbours, as after a missed beat."""
    usual = sliding_median(ibi, USUAL_BEATS)
    before, after = previous(ibi, np.nan), following(ibi, np.nan)
    step = sliding_median(np.abs(ibi - before), SPREAD_BEATS, clean & previous(clean, False))
    spread = sliding_median(np.abs(ibi - usual), SPREAD_BEATS, clean)
    before, after = np.where(np.isnan(before), usual, before), np.where(np.isnan(after), usual, after)
    dip = (np.minimum(before, 1.4 * usual) + np.minimum(after, 1.6 * usual)) / 2 - ibi
    enough = np.minimum(np.fmax(0.15 * usual, 3.5 * step), 0.33 * usual)
    early = (dip > enough) & (ibi < 0.82 * np.maximum(usual, np.minimum(before, after))) & (ibi < 0.9 * before) & (after > ibi)
    # In bigeminy every second beat is early, which no breathing imitates, and the limit above has grown too wide.
    trough = ibi < 0.8 * np.minimum(before, after)
    early |= trough & (previous(trough, False, 2) | previous(trough, False, -2))
    limit = np.minimum(np.fmax(0.2 * usual, 5 * spread), 0.6 * usual)
    outlying = np.abs(ibi - usual) > limit
    # What follows a very short interval may be the pause after it, even if it looks ordinary.
    return early | previous(early, False), outlying | previous(outlying & (ibi < usual), False)


def irregular(ibi: np.ndarray, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the rhythm is irregular, and where enough clean pulses lie nearby to tell.

    Irregular intervals change much from beat to beat, and not in waves as breathing makes them: they are either
    uncorrelated, as in fibrillation, or swing back with every beat, as in bigeminy.
    """
    usual = sliding_median(ibi, 3 * USUAL_BEATS)
    pair = clean & previous(clean, False)
    step = sliding_median(np.abs(ibi - previous(ibi, np.nan)) / usual, RHYTHM_BEATS, pair)
    assessed = clean & (sliding_sum(pair, RHYTHM_BEATS) >= 20) & (sliding_mean(clean, RHYTHM_BEATS) >= 0.5)
    large = step > 0.06
    if not large.any():
        return large, assessed
    deviation = np.where(clean, np.clip(ibi / usual - 1, -step, step), 0)
    deviation = np.where(clean, deviation - sliding_mean(deviation, RHYTHM_BEATS, clean), 0)
    variance = sliding_mean(deviation**2, RHYTHM_BEATS, clean) + 1e-9
    correlation = np.stack([
        sliding_mean(deviation * previous(deviation, 0, lag), RHYTHM_BEATS, clean & previous(clean, False, lag))
        for lag in range(1, 7)
    ]) / variance
    waves = (np.abs(correlation).max(axis=0) > 0.42) & (correlation[0] > -0.6)
    flagged = large & ~waves
    return large & (sliding_mean(flagged, 2 * RHYTHM_BEATS, large) > 0.5), assessed
