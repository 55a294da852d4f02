"""Band powers and the breathing rate of each window."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import windows_at
from jaxppg.engine.resident import Rows, fetch
from jaxppg.hrv.breathing import breaths_per_min
from jaxppg.hrv.grid import Grid
from jaxppg.hrv.options import HrvOptions
from jaxppg.hrv.time_domain import padded_rows
from jaxppg.kernels import hrv_spectra
from jaxppg.kernels.hrv_spectra import GRID_HZ, frequencies

# The seconds of NN intervals that each band needs.
NEEDED_S = {"vlf_ms2": 145, "lf_ms2": 100, "hf_ms2": 50}
# The correction for gaps is unbiased but noisy. It may take away at most this share of a band.
MOST_REMOVED = 0.75
# Bands that end below this are modelled at half the grid's rate, which halves the model's order.
HALF_GRID_UP_TO_HZ = 0.9

_welch = Stage(hrv_spectra.welch, cpu_rows=32)
_welch_across_gaps = Stage(hrv_spectra.welch_across_gaps, cpu_rows=32)
_autoregressive = Stage(hrv_spectra.autoregressive, cpu_rows=32)
_lomb_scargle = Stage(hrv_spectra.lomb_scargle, cpu_rows=8)


class Spectra(NamedTuple):
    """Each window's figures; and its Welch spectrum in ms²/Hz, at the frequencies `hz`."""

    figures: dict[str, np.ndarray]
    density: np.ndarray
    hz: np.ndarray

    def mean_density(self, windows: np.ndarray, at_hz: np.ndarray) -> list[int]:
        """Of the chosen `windows`, to the nearest ms²/Hz; empty if there are none."""
        chosen = self.density[windows]
        return np.rint(np.interp(at_hz, self.hz, chosen.mean(axis=0))).astype(int).tolist() if len(chosen) else []


def band_power(spectra: np.ndarray, hz: np.ndarray, low: float, high: float) -> np.ndarray:
    """Bins that straddle an edge count by their share."""
    share = np.clip((np.minimum(hz + hz[1] / 2, high) - np.maximum(hz - hz[1] / 2, low)) / hz[1], 0, 1)
    return (spectra[:, share > 0] * share[share > 0]).sum(axis=1)


def with_ratios(bands: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    vlf, lf, hf = (bands[name] for name in NEEDED_S)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = {
            "lf_hf": np.where(hf > 0, lf / hf, np.nan),
            "lf_nu": 100 * lf / (lf + hf),
            "hf_nu": 100 * hf / (lf + hf),
        }
    return {**bands, "total_power_ms2": vlf + lf + hf, **ratios}


def _launch_lomb_scargle(grid: Grid, nn_ms: np.ndarray, starts_s: np.ndarray, samples: int) -> Job[Rows]:
    """Beats at the local rate stand in along each bridge, since an empty gap would leak slow waves into every band."""
    knots, values = (grid.knots, nn_ms[grid.nn]) if len(grid.knots) else (np.zeros(1), np.full(1, 1e3))
    knots, values = np.r_[min(0, knots[0]) - 1, knots, grid.at[-1] + 1], np.r_[values[0], values, values[-1]]
    beats = np.append(0, np.cumsum(np.maximum(np.rint(2e3 * np.diff(knots) / (values[1:] + values[:-1])), 1)))
    time_s, values = (np.interp(np.arange(beats[-1]), beats, series) for series in (knots, values))
    first, stop = np.searchsorted(time_s, [starts_s, starts_s + samples / GRID_HZ])
    rows = padded_rows(values, first, stop)
    index = np.minimum(first[:, None] + np.arange(rows.shape[1]), len(time_s) - 1)
    return _lomb_scargle.launch(time_s[index] - starts_s[:, None], rows, samples=samples)


def launch_spectra(
    time_s: np.ndarray, nn_ms: np.ndarray, amplitude: np.ndarray | None, starts_s: np.ndarray, options: HrvOptions
) -> Job[Callable[[], Spectra]]:
    """A function that waits for the spectra of the windows that begin at `starts_s`."""
    samples = 8 * round(options.window_s * GRID_HZ / 8)
    hz = frequencies(samples)
    grid = Grid(time_s, nn_ms, max(starts_s.max() + options.window_s, time_s.max(initial=0)) + 2)

    def rows(series: np.ndarray) -> np.ndarray:
        return windows_at(series, np.rint(starts_s * GRID_HZ).astype(int), samples)

    intervals, measured = rows(grid.intervals), rows(grid.measured).astype(np.float32)
    launched = {"welch": (yield from _welch_across_gaps.launch(intervals, measured))}
    if amplitude is not None and not (len(amplitude) and np.isnan(amplitude).all()):
        launched["sizes"] = yield from _welch.launch(rows(grid.linear(amplitude)))
    if options.spectrum == "autoregressive":
        stride = 2 if options.hf_hz[1] <= HALF_GRID_UP_TO_HZ else 1
        launched["estimator"] = yield from _autoregressive.launch(intervals, stride=stride)
    elif options.spectrum == "lomb-scargle":
        launched["estimator"] = yield from _launch_lomb_scargle(grid, nn_ms, starts_s, samples)

    def spectra() -> Spectra:
        found, measured_s, bands = fetch(launched), measured.sum(axis=1) / GRID_HZ, {}
        welch = found["welch"]
        for name, edges in options.bands.items():
            # Every estimator sees the bridged series, and is scaled by what Welch's shows the bridges to have done.
            bridged, corrected = (band_power(part, hz, *edges) for part in welch)
            gain = np.maximum(corrected / (bridged + 1e-30), 1 - MOST_REMOVED)
            power = band_power(found.get("estimator", welch.bridged), hz, *edges) * gain
            bands[name] = np.where(measured_s >= NEEDED_S[name], power, np.nan)
        modulations = [welch.bridged, *([found["sizes"]] if "sizes" in found else [])]
        breathing = breaths_per_min(modulations, hz, 500 / np.maximum(intervals.mean(axis=1), 1))
        breathing = np.where(measured_s >= NEEDED_S["hf_ms2"], breathing, np.nan)
        return Spectra({**with_ratios(bands), "breaths_per_min": breathing}, welch.corrected / hz[1], hz)

    return spectra
