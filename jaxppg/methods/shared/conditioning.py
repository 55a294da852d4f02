"""From a device's samples to band-passed signals at a working rate. Every method starts here."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from jaxppg.datatypes.recording import Recording
from jaxppg.datatypes.status import State
from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import Blocks, Slices, mask_of, runs
from jaxppg.engine.resident import Rows, Series
from jaxppg.kernels import filters
from jaxppg.kernels.filters import Band

FILTER_BLOCKS_S = Blocks(core=112, context=8)
# Missing samples are interpolated over at most this time; longer runs are gaps.
BRIDGED_S = 0.085
# No pulse at 30 bpm or more holds one value for this long.
FLAT_S = 2.0
CELLS_PER_S = 8
# In units of the typical step between samples. Beyond it float32 cannot hold the pulse, so a sample counts as missing.
WILDEST = 1e7
# Passes over this many samples at a time stay in the processor's cache.
CACHED_SAMPLES = 1 << 16

_whole = Stage(filters.resample_whole, cpu_rows=32)
_fractional = Stage(filters.resample_fractional, cpu_rows=8)


def scaled(column: np.ndarray) -> np.ndarray:
    """Centred and scaled before it is narrowed to float32, so that no offset or unit costs precision."""
    stride = max(1, len(column) // 4096)
    with np.errstate(invalid="ignore", over="ignore"):
        for step in (stride, 1):
            level = column[:-1:step]
            steps = np.abs(column[1::step] - level)
            usable = np.isfinite(steps) & (steps > 0)
            if usable.sum() >= 64:
                break
        centre, scale = (np.median(level[usable]), np.median(steps[usable])) if usable.any() else (0.0, 1.0)
        out = np.empty(len(column), np.float32)
        for first in range(0, len(column), CACHED_SAMPLES):
            piece = out[first : first + CACHED_SAMPLES]
            np.multiply(column[first : first + CACHED_SAMPLES] - centre, 1 / scale, piece, casting="same_kind")
            if not piece.max() <= WILDEST >= -piece.min():
                piece[np.abs(piece) > WILDEST] = np.nan
    return out


def _flat_runs(same: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """`same` marks each sample that the next one repeats."""
    if np.count_nonzero(same) < min(FLAT_S * fs, len(same)):
        return np.empty(0, int), np.empty(0, int)
    starts, stops = runs(same)
    long = stops - starts >= min(FLAT_S * fs, len(same))
    return starts[long], stops[long] + 1


def _bridge_short_gaps(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate in place, and return the gaps that stay."""
    starts, stops = runs(np.isnan(signal))
    short = (stops - starts <= max(1, BRIDGED_S * fs)) & (starts > 0) & (stops < len(signal))
    if short.any():
        holes = np.flatnonzero(mask_of(starts[short], stops[short], len(signal)))
        rims = np.union1d(starts[short] - 1, stops[short])
        signal[holes] = np.interp(holes, rims, signal[rims])
    return starts[~short], stops[~short]


@dataclass(frozen=True)
class Channels:
    """PPG channels with NaN wherever they hold no signal, and the state of each in cells of 1/8 s."""

    signals: list[np.ndarray]
    fs: float
    states: np.ndarray
    # How many of each channel's samples repeat the one before.
    repeats: list[int]

    @property
    def state(self) -> np.ndarray:
        """PULSE wherever any channel has a signal."""
        return self.states.min(axis=0)


def usable_channels(recording: Recording) -> Channels:
    fs = recording.fs
    cells = int(np.ceil(recording.duration_s * CELLS_PER_S))
    signals = [scaled(column) for column in recording.ppg.T]
    states = np.full((len(signals), cells), State.PULSE, np.int8)
    repeats = []
    for signal, state in zip(signals, states, strict=True):
        gaps = _bridge_short_gaps(signal, fs)
        flats = _flat_runs(same := signal[1:] == signal[:-1], fs)
        repeats.append(int(np.count_nonzero(same)))
        for start, stop in zip(*flats, strict=True):
            signal[start:stop] = np.nan
        for reason, (starts, stops) in ((State.FLAT, flats), (State.MISSING, gaps)):
            if len(starts):
                first, last = np.floor(starts / fs * CELLS_PER_S), np.ceil(stops / fs * CELLS_PER_S)
                state[mask_of(first.astype(int), last.astype(int), cells)] = reason
    return Channels(signals, fs, states, repeats)


@cache
def _fft_length(least: float) -> int:
    """The next of four lengths an octave, so that rates which differ a little share a compiled kernel."""
    return min(n for odd in (4, 5, 6, 7) for power in range(24) if (n := odd << power) >= least)


def _resampled_blocks(signal: np.ndarray, fs: float, rate: int, band: Band, chosen: np.ndarray) -> Job[Rows]:
    seconds, target = FILTER_BLOCKS_S, FILTER_BLOCKS_S.scaled(rate)
    rates = np.full(len(chosen), fs, float)
    if fs == round(fs):
        source = seconds.scaled(fs)
        rows = Slices(signal, chosen * source.core - source.context, source.length, np.nan)
        return _whole.launch(rows, rates, band=band, length=target.length, context=target.context)
    length, lead = _fft_length(seconds.length * fs), int(np.ceil(seconds.context * fs))
    first = chosen * seconds.core * fs
    return _fractional.launch(
        Slices(signal, first.astype(int) - lead, length, np.nan),
        rates,
        first % 1 + lead,
        band=band,
        rate=rate,
        samples=target.core,
        dense=_fft_length(3 * target.length),
    )


def resample_on_device(
    signal: np.ndarray, fs: float, rate: int, band: Band, duration_s: float, only: np.ndarray | None = None
) -> Job[Series]:
    """`signal` band-passed at `rate` Hz. `only` marks the seconds that are needed; others may be left as zeros."""
    count = FILTER_BLOCKS_S.count(int(np.ceil(duration_s)))
    chosen = np.arange(count) if only is None else FILTER_BLOCKS_S.touching(only[: count * FILTER_BLOCKS_S.core])
    rows = yield from _resampled_blocks(signal, fs, rate, band, chosen)
    return rows.series(int(np.ceil(duration_s * rate)), chosen)


def resample(signal: np.ndarray, fs: float, rate: int, band: Band, duration_s: float) -> Job[np.ndarray]:
    """As `resample_on_device`, for methods that go on with the signal on the host."""
    rows = yield from _resampled_blocks(
        signal, fs, rate, band, np.arange(FILTER_BLOCKS_S.count(int(np.ceil(duration_s))))
    )
    return Blocks.join(rows.fetch(), int(np.ceil(duration_s * rate)))


def resample_all(signals: list[np.ndarray], fs: float, rate: int, band: Band, duration_s: float) -> Job[np.ndarray]:
    """Several signals, as (channels, samples)."""
    out = []
    for signal in signals:
        out.append((yield from resample(signal, fs, rate, band, duration_s)))
    return out[0][None] if len(out) == 1 else np.stack(out)


def resample_acc(recording: Recording, rate: int, band: Band) -> Job[np.ndarray]:
    """The accelerometer as (3, samples), with one scale for all axes; zeros where there is none."""
    if recording.acc is None or recording.acc_fs is None:
        return np.zeros((3, int(np.ceil(recording.duration_s * rate))), np.float32)
    axes = yield from resample_all(list(recording.acc.T), recording.acc_fs, rate, band, recording.duration_s)
    return axes / (np.abs(axes[:, ::7]).max(initial=0) or 1)
