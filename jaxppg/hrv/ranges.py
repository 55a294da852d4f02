"""HRV of ranges of time: windows, hours, a night, or all the stretches of a sleep stage."""

from dataclasses import replace

import numpy as np

from jaxppg.datatypes.status import BeatStatus, State, WindowStatus
from jaxppg.engine.batching import Job
from jaxppg.engine.blocks import previous
from jaxppg.hrv import time_domain
from jaxppg.hrv.frequency_domain import NEEDED_S, with_ratios
from jaxppg.hrv.grid import trend_ms
from jaxppg.hrv.options import HrvOptions
from jaxppg.hrv.series import IRREGULAR, JUDGED, BeatSeries, Ranges

Columns = dict[str, np.ndarray]

FEWEST_DIFFERENCES = 5
# Under this many judged intervals, a share of irregular ones means nothing.
FEWEST_JUDGED = 10
# A range without HRV is put down to its rhythm or its signal if these shares of it are irregular or spoilt.
MOSTLY_IRREGULAR, MOSTLY_SPOILT = 0.5, 0.4
# Figures that describe a range whether or not it has HRV.
ALWAYS_GIVEN = ("start_s", "end_s", "status", "coverage", "irregular_fraction", "n_beats", "n_nn")
# Figures that longer ranges take as the mean of their windows'.
AVERAGED = ("breaths_per_min", "sample_entropy", "stress_index")
SPOILT = [state for state in State if state != State.PULSE]
_REASONS = [WindowStatus[state.name] for state in SPOILT]


def blank_unless_ok(table: Columns) -> Columns:
    ok = table["status"] == WindowStatus.OK
    return {name: values if name in ALWAYS_GIVEN else np.where(ok, values, np.nan) for name, values in table.items()}


def detrended(beats: BeatSeries, smoothing: float) -> BeatSeries:
    """With the slow trend replaced by the mean interval; as it was, for a `smoothing` of 0."""
    if not smoothing or not np.isfinite(beats.nn_ms).any():
        return beats
    trend = trend_ms(beats.time_s, beats.nn_ms, smoothing)
    return replace(beats, ibi_ms=beats.ibi_ms - trend + np.nanmean(beats.nn_ms))


def _beside_rmssd(figures: Columns, other_rmssds: list[np.ndarray], noise_ms2: np.ndarray) -> Columns:
    """The columns that go with RMSSD, placed after it."""
    rmssd = figures["rmssd_ms"]
    choices = np.array([rmssd, *other_rmssds])
    added = {
        "rmssd_doubt_ms": np.ptp(choices, axis=0) if other_rmssds else np.full(len(rmssd), np.nan),
        "rmssd_noise_ms": np.sqrt(noise_ms2),
        "rmssd_corrected_ms": np.sqrt(np.maximum(rmssd**2 - noise_ms2, 0)),
        "ln_rmssd": np.log(np.where(rmssd > 0, rmssd, np.nan)),
    }
    names = list(figures)
    after = names.index("rmssd_ms") + 1
    return {name: (figures | added)[name] for name in (*names[:after], *added, *names[after:])}


def describe_ranges(
    beats: BeatSeries, steady: BeatSeries, ranges: Ranges, min_coverage: np.ndarray | float, options: HrvOptions
) -> Job[Columns]:
    """Time-domain HRV of each range, with its coverage and status. `steady` is `beats` after any detrending."""
    first, stop = np.searchsorted(beats.time_s, [ranges.starts_s, ranges.ends_s])

    def total(per_beat: np.ndarray, skipped: int = 0) -> np.ndarray:
        running = np.append(0, np.cumsum(per_beat))
        return ranges.total(running[stop] - running[np.minimum(first + skipped, stop)])

    figures = yield from time_domain.time_domain(steady.nn_ms, first, stop, ranges.first_span)
    if options.nonlinear:
        figures |= yield from time_domain.dfa(steady.nn_ms, first, stop, ranges.first_span)
    nn, n_nn, n_differences = beats.status == BeatStatus.OK, figures.pop("n_nn"), figures.pop("n_differences")
    nn_ms, length_s = total(np.where(nn, beats.ibi_ms, 0)), ranges.total(ranges.ends_s - ranges.starts_s)
    with np.errstate(invalid="ignore", divide="ignore"):
        figures |= {"mean_nn_ms": nn_ms / n_nn, "mean_hr_bpm": 6e4 * n_nn / nn_ms}
        noise_ms2 = total(np.where(nn & previous(nn, False), beats.step_noise_ms2, 0), 1) / n_differences
        squares, other_rmssds = (steady.ibi_ms - previous(steady.ibi_ms, np.nan)) ** 2, []
        for chosen in beats.doubted_choices():
            pairs = chosen & previous(chosen, False)
            # A choice that leaves no difference at all puts the whole RMSSD in doubt.
            other_rmssds.append(np.sqrt(total(np.where(pairs, squares, 0), 1) / np.maximum(total(pairs, 1), 1)))
    irregular = np.full(len(length_s), np.nan)
    if beats.early is not None:
        judged = total(beats.has(JUDGED))
        irregular = total(beats.has(IRREGULAR)) / np.where(judged >= FEWEST_JUDGED, judged, np.nan)
    spoilt = np.stack([ranges.total(beats.seconds_in(state, ranges.starts_s, ranges.ends_s)) for state in SPOILT])
    coverage = np.minimum(nn_ms / 1e3 / length_s, 1)
    few, thin = n_differences < FEWEST_DIFFERENCES, coverage < min_coverage
    status = np.select(
        [~few & ~thin, irregular > MOSTLY_IRREGULAR, spoilt.sum(axis=0) > MOSTLY_SPOILT * length_s, few],
        [WindowStatus.OK, WindowStatus.IRREGULAR, np.take(_REASONS, spoilt.argmax(axis=0)), WindowStatus.TOO_FEW_BEATS],
        WindowStatus.LOW_COVERAGE,
    )
    described = {"status": status, "coverage": coverage, "irregular_fraction": irregular}
    described |= {"n_beats": ranges.total(stop - first), "n_nn": n_nn.astype(int)}
    return blank_unless_ok(described | _beside_rmssd(figures, other_rmssds, noise_ms2))


def mean_over_windows(windows: Columns, weights: np.ndarray) -> Columns:
    """The figures that longer ranges take from their windows: the Task Force's averages of short-term figures.

    `weights` is (ranges, windows).
    """

    def mean(name: str) -> np.ndarray:
        known = np.isfinite(windows[name])
        total = weights @ known
        return weights @ np.where(known, windows[name], 0) / np.where(total > 0, total, np.nan)

    means_ms = windows["mean_nn_ms"]
    counted = (weights > 0) & np.isfinite(means_ms)
    sdann_ms = np.array([np.std(means_ms[row], ddof=1) if row.sum() > 1 else np.nan for row in counted])
    averaged = {name: mean(name) for name in AVERAGED if name in windows}
    bands = with_ratios({name: mean(name) for name in NEEDED_S})
    return bands | averaged | {"sdann_ms": sdann_ms, "sdnn_index_ms": mean("sdnn_ms")}
