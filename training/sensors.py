"""What a sensor adds to a pulse: noise, twitches, strides, hum, time off the skin, clipping and a low rate."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from training.chance import band_noise, episodes, log_uniform, often
from training.pulses import FS


@dataclass
class Sensed:
    """`signal` is NaN in gaps, and `pulse` is its clean part. `still` marks what an accelerometer shows to be so."""

    signal: np.ndarray
    pulse: np.ndarray
    on_skin: np.ndarray
    striding: np.ndarray
    still: np.ndarray


def _spells(rng: np.random.Generator, samples: int, shortest_s: float, longest_s: float) -> np.ndarray:
    """From 0 to 1, with edges that take up to two seconds."""
    inside = episodes(rng, samples, int(shortest_s * FS), int(longest_s * FS))
    return uniform_filter1d(inside.astype(np.float32), int(log_uniform(rng, 4, 2 * FS)))


def _wobble(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Noise of any colour, scaled so that its slope is about a pulse's."""
    high_hz = log_uniform(rng, 0.4, 5)
    x = band_noise(rng, samples, FS, min(log_uniform(rng, 0.1, 1.2), high_hz), high_hz, rng.uniform(1.5, 5))
    return x * (1.6 / FS / np.std(x[4:] - x[:-4]) * 4)


def _background(rng: np.random.Generator, samples: int) -> np.ndarray:
    hiss = log_uniform(rng, 0.002, 0.2 if often(rng, 0.9) else 0.8) * rng.standard_normal(samples, np.float32)
    drift = log_uniform(rng, 0.02, 4) * band_noise(rng, samples, FS, 0.01, log_uniform(rng, 0.04, 0.25), 3)
    return hiss + drift + log_uniform(rng, 0.005, 0.6 if often(rng, 0.8) else 1.5) * _wobble(rng, samples)


def _twitches(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Bursts of wobble, and jolts that settle or leave a step."""
    out, wobble, size = np.zeros(samples), _wobble(rng, samples), log_uniform(rng, 0.5, 12)
    for at in rng.integers(samples, size=1 + rng.poisson(samples / FS / log_uniform(rng, 4, 60))):
        near = slice(max(at - 6 * FS, 0), min(at + 6 * FS, samples))
        age_s, own = (np.arange(near.start, near.stop) - at) / FS, size * rng.lognormal(0, 0.6)
        if often(rng, 0.6):
            out[near] += own * wobble[near] * np.exp(-((age_s / log_uniform(rng, 0.15, 2)) ** 2))
            continue
        jolt = rng.choice((-0.5, 0.5)) * own * (1 + np.tanh(age_s / log_uniform(rng, 0.02, 0.3))) / 2
        if often(rng, 0.7):
            out[near] += jolt * np.exp(-np.maximum(age_s, 0) / log_uniform(rng, 0.08, 1))
        else:
            out[near] += jolt
            out[near.stop :] += jolt[-1]
    return out


def _restlessness(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Typing, talking and turning over: wobble whose size changes from second to second."""
    unrest = np.exp(rng.uniform(0.3, 1.3) * band_noise(rng, samples, FS, 0.01, log_uniform(rng, 0.05, 0.6)))
    return log_uniform(rng, 0.15, 3) * unrest * _wobble(rng, samples)


def _strides(rng: np.random.Generator, samples: int, period_s: float) -> np.ndarray:
    """Arm swing at the stride's rate, footfall at twice that, and harmonics: of running, walking or any exercise."""
    running, walking, exercise = rng.normal(2.7, 0.22), rng.normal(1.85, 0.2), log_uniform(rng, 1, 3.4)
    steps_hz = (
        exercise if often(rng, 0.2) else running if often(rng, np.clip(2 - 2.4 * period_s, 0.1, 0.85)) else walking
    )
    cadence = steps_hz / 2 * np.exp(log_uniform(rng, 0.003, 0.04) * band_noise(rng, samples, FS, 0.005, 0.05))
    phase = 2 * np.pi * np.cumsum(cadence) / FS + log_uniform(rng, 0.01, 0.2) * band_noise(rng, samples, FS, 0.1, 0.6)
    sizes = [log_uniform(rng, 0.08, 3), 1, log_uniform(rng, 0.02, 0.3), log_uniform(rng, 0.02, 0.25)]
    if often(rng, 0.2):
        # A loose strap knocks.
        sizes = rng.lognormal(0, 0.5, 6) / np.arange(1, 7) ** rng.uniform(0, 1)
    out, unsteady = np.zeros(samples), log_uniform(rng, 0.05, 0.4)
    for harmonic, size in enumerate(sizes, 1):
        swell = np.exp(unsteady * band_noise(rng, samples, FS, 0.01, 0.3))
        out += size * swell * np.sin((harmonic * phase + rng.uniform(0, 7)).astype(np.float32))
    return log_uniform(rng, 0.4, 7) * out * (1.6 / FS / np.diff(out).std())


def _hum(rng: np.random.Generator, samples: int) -> np.ndarray:
    """A lamp's flicker, aliased to any frequency."""
    phase = 2 * np.pi * log_uniform(rng, 0.6, 16) * np.arange(samples) / FS
    return np.sin(phase + rng.uniform(0, 7) + often(rng, 0.3) * band_noise(rng, samples, FS, 0.002, 0.02))


def _off_skin(rng: np.random.Generator, samples: int) -> np.ndarray:
    out = rng.standard_normal(samples) * log_uniform(rng, 0.02, 3)
    out += often(rng, 0.6) * 2 * _wobble(rng, samples) + often(rng, 0.4) * log_uniform(rng, 0.2, 5) * _hum(rng, samples)
    return log_uniform(rng, 0.005, 1) * out + rng.normal(0, 3)


def _clipped(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    low, high = np.quantile(x, [rng.uniform(0, 0.3) ** 1.5 * often(rng, 0.6), 1 - rng.uniform(0, 0.5) ** 1.5])
    return np.clip(x, low, high)


def _as_stored(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """Perhaps in coarse counts, or sampled slowly with no filter, by a camera whose frames come unevenly."""
    if often(rng, 0.1):
        x = np.rint(x / (count := log_uniform(rng, 0.01, 0.15))) * count
    if often(rng, 0.3):
        kept = int(len(x) * rng.choice((16, 20, 25, 25, 30)) / FS)
        at = np.arange(kept) * len(x) / kept + often(rng, 0.3) * rng.uniform(0, 0.5) * rng.standard_normal(kept)
        ramp = np.linspace(x[0], x[-1], len(x))
        x = signal.resample(np.interp(at, np.arange(len(x)), x - ramp), len(x)) + ramp
    return x


def sensed(rng: np.random.Generator, pulse: np.ndarray, period_s: float, roughness: float = 1) -> Sensed:
    """`roughness` scales how often the wearer moves, or the sensor is off."""
    samples = len(pulse)
    noise, still, on_skin = _background(rng, samples), np.full(samples, often(rng, 0.35)), np.ones(samples, bool)
    if often(rng, 0.4):
        noise += _twitches(rng, samples)
    if often(rng, 0.3 * roughness):
        spells = _spells(rng, samples, 4, 300)
        noise += spells * _restlessness(rng, samples)
        still &= (spells < 0.5) | often(rng, 0.5)
    striding = np.zeros(samples, bool)
    if often(rng, roughness * np.interp(period_s, [0.55, 0.8], [0.42, 0.04])):
        spells = _spells(rng, samples, 30, 2000)
        noise += spells * _strides(rng, samples, period_s)
        striding = spells > 0.5
        still &= (spells == 0) | often(rng, 0.03)
    if often(rng, 0.04):
        noise += log_uniform(rng, 0.01, 0.2) * _hum(rng, samples)
    if often(rng, 0.12):
        # The sensor shifts, or the device changes its gain.
        pulse = pulse * log_uniform(rng, 0.15, 4) ** _spells(rng, samples, 3, 100)
    if often(rng, 0.12 * roughness):
        on_skin = _spells(rng, samples, 15, 2000) < 0.5
        pulse, noise = pulse * on_skin, np.where(on_skin, noise, _off_skin(rng, samples))
    x = _as_stored(rng, _clipped(rng, pulse + noise) if often(rng, 0.1) else pulse + noise)
    if often(rng, 0.1):
        missing = episodes(rng, samples, FS // 4, 40 * FS)
        x, pulse = np.where(missing, np.nan, x), np.where(missing, np.nan, pulse)
    return Sensed(x, pulse, on_skin, striding & on_skin, still)
