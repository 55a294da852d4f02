"""The HRV table by window and by hour, and the summary of a night."""

from typing import Any

import numpy as np

from jaxppg.datatypes.status import WindowStatus
from jaxppg.engine.batching import Job
from jaxppg.hrv import time_domain
from jaxppg.hrv.frequency_domain import Spectra, launch_spectra
from jaxppg.hrv.options import HrvOptions
from jaxppg.hrv.ranges import Columns, blank_unless_ok, describe_ranges, detrended, mean_over_windows
from jaxppg.hrv.series import BeatSeries, Ranges

# The stress index depends on the range of the intervals, so it always has their trend removed; by default, this much.
STRESS_SMOOTHING = 500.0


def window_starts(duration_s: float, window_s: float, step_s: float) -> np.ndarray:
    """From 0 s on, until a window reaches the end; a last stub of under a second is no window."""
    return float(step_s) * np.arange(
        max(1, min(np.ceil((duration_s - 1 - window_s) / step_s) + 1, np.ceil(duration_s / step_s)))
    )


def windows_and_ranges(
    beats: BeatSeries, starts_s: np.ndarray, longer: Ranges, longer_coverage: float, options: HrvOptions
) -> Job[tuple[Columns, Columns, Spectra]]:
    """Every figure of the windows that begin at `starts_s`; those in time of the `longer` ranges; and the spectra."""
    steady, count = detrended(beats, options.detrend_lambda), len(starts_s)
    ends_s = np.minimum(starts_s + options.window_s, beats.duration_s)
    spectra_given = yield from launch_spectra(beats.time_s, steady.nn_ms, beats.amplitude, starts_s, options)
    both = Ranges(
        np.append(starts_s, longer.starts_s),
        np.append(ends_s, longer.ends_s),
        np.append(np.arange(count), count + longer.first_span),
    )
    least = np.repeat([options.min_coverage, longer_coverage], [count, len(longer.first_span)])
    table = yield from describe_ranges(beats, steady, both, least, options)
    windows = {"start_s": starts_s, "end_s": ends_s} | {name: values[:count] for name, values in table.items()}
    windows |= (spectra := spectra_given()).figures
    first, stop = np.searchsorted(beats.time_s, [starts_s, ends_s])
    if options.nonlinear:
        windows["sample_entropy"] = yield from time_domain.sample_entropy(steady.nn_ms, first, stop)
    if options.stress_index:
        level = steady if options.detrend_lambda else detrended(beats, STRESS_SMOOTHING)
        windows["stress_index"] = time_domain.stress_index(level.nn_ms, windows["mean_nn_ms"], first, stop)
    return blank_unless_ok(windows), {name: values[count:] for name, values in table.items()}, spectra


def hrv_tables(beats: BeatSeries, options: HrvOptions) -> Job[tuple[Columns, Columns, dict[str, Any], list[int]]]:
    """Windows, hours, the night, and its spectrum."""
    duration_s = beats.duration_s
    starts = window_starts(duration_s, options.window_s, options.step_s or options.window_s)
    hours = window_starts(duration_s, 3600, 3600)
    spans = Ranges.single(np.append(hours, 0), np.minimum(np.append(hours + 3600, np.inf), duration_s))
    windows, longer, spectra = yield from windows_and_ranges(beats, starts, spans, options.min_night_coverage, options)

    # A stub at the end of a recording would count as much as a whole window.
    whole = (windows["end_s"] - starts >= options.window_s / 2) | (len(starts) == 1)
    centres = (starts + windows["end_s"]) / 2
    inside = whole & (centres >= spans.starts_s[:, None]) & (centres < spans.ends_s[:, None])
    longer = blank_unless_ok(longer | mean_over_windows(windows, inside.astype(float)))
    night = {name: values[-1].item() for name, values in longer.items()}
    night["hrv_status"] = WindowStatus(night.pop("status")).name.lower()
    night["n_windows_ok"] = int(np.sum(windows["status"] == WindowStatus.OK))
    longer = {"start_s": spans.starts_s, "end_s": spans.ends_s} | longer
    spectrum = spectra.mean_density(np.isfinite(windows["hf_ms2"]), options.drawn_hz)
    return windows, {name: values[:-1] for name, values in longer.items()}, night, spectrum
