"""Simulated pulses and movement."""

import numpy as np

from jaxppg.simulation.rhythms import wander

DICROTIC = 0.16


def pulse_shape(age: np.ndarray, dicrotic: float) -> np.ndarray:
    """A steep rise at age 0 with a slow fall, and a smaller reflected wave. At 60 bpm, `age` is in seconds."""
    return np.exp(-age / 0.3) / (1 + np.exp(-age / 0.028)) + dicrotic * np.exp(-0.5 * ((age - 0.36) / 0.075) ** 2)


def pulse_train(
    beats_s: np.ndarray, heights: np.ndarray, period_s: float, fs: float, samples: int, dicrotic: float = DICROTIC
) -> np.ndarray:
    scale = min(1.1, period_s**0.6)
    reach = np.arange(-round(0.3 * scale * fs), round(2.2 * scale * fs))
    signal = np.zeros(samples)
    for first in range(0, len(beats_s), 4096):
        beat, height = beats_s[first : first + 4096, None], heights[first : first + 4096, None]
        index = np.floor(beat * fs).astype(int) + reach
        wave = pulse_shape((index / fs - beat) / scale - 0.008, dicrotic)
        inside = (index >= 0) & (index < samples)
        if inside.any():
            start = index[inside].min()
            added = np.bincount(index[inside] - start, (height * wave)[inside])
            signal[start : start + len(added)] += added
    return signal


def movement(rng: np.random.Generator, time_s: np.ndarray, moving: np.ndarray, fs: float) -> np.ndarray:
    """Acceleration in g: strides with a wandering cadence, and their harmonic."""
    stride = 2 * np.pi * np.cumsum(0.9 + 0.12 * wander(rng, time_s, 12)) / fs
    ramp = np.convolve(moving, np.ones(int(fs)) / int(fs))[int(fs) // 2 :][: len(moving)]
    swings = [np.sin(stride + phase) + 0.8 * np.sin(2 * stride + 2 * phase) for phase in rng.uniform(0, 6.28, 3)]
    return 0.3 * np.column_stack(swings) * (ramp * (1 + 0.2 * wander(rng, time_s, 3)))[:, None]
