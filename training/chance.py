"""The random draws that the simulators share."""

import numpy as np
from scipy import fft
from scipy.signal import lfilter


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def often(rng: np.random.Generator, chance: float) -> bool:
    return bool(rng.random() < chance)


def smooth_noise(rng: np.random.Generator, count: int, beats: float) -> np.ndarray:
    """Of unit variance, changing over about this many beats."""
    pole = np.exp(-1 / beats)
    x = lfilter([1], [1, -2 * pole, pole**2], rng.standard_normal(count + 200))[200:]
    return (x - x.mean()) / x.std()


def band_noise(
    rng: np.random.Generator, count: int, fs: float, low_hz: float, high_hz: float, fall: float = 4
) -> np.ndarray:
    """Of unit variance. Above `high_hz` its amplitude falls with this power of the frequency."""
    hz = np.arange(min(count // 2, int(high_hz * 300 ** (1 / fall) * count / fs) + 2), dtype=np.float32) * (fs / count)
    spectrum = rng.standard_normal(2 * len(hz), np.float32).view(np.complex64)
    x = fft.irfft(spectrum * (hz**2 / (hz**2 + low_hz**2) / (1 + (hz / high_hz) ** fall)), count)
    return x / x.std()


def episodes(rng: np.random.Generator, count: int, shortest: int, longest: int) -> np.ndarray:
    """True in one to three runs of items, which may reach past either end."""
    inside = np.zeros(count, bool)
    for _ in range(rng.integers(1, 4)):
        length = int(log_uniform(rng, shortest, longest))
        first = rng.integers(-length // 2, max(count - length // 2, 1))
        inside[max(first, 0) : first + length] = True
    return inside
