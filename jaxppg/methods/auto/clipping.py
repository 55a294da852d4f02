"""Pulses whose tops the device has cut off. How much is cut changes from beat to beat, and moves their timing."""

import numpy as np

from jaxppg.engine.blocks import mask_of
from jaxppg.kernels.frames import HOP_S
from jaxppg.methods.shared.conditioning import CELLS_PER_S, Channels

# A top is flat if it holds the channel's extreme value for this long. Its upstroke came at most that much earlier.
FLAT_TOP_S, LONGEST_RISE_S = 0.03, 0.375

# For the highest and then the lowest value of each channel: when each run at it starts, in seconds.
Plateaus = list[list[np.ndarray]]


def plateaus(channels: Channels) -> Plateaus:
    steps = int(np.ceil(FLAT_TOP_S * channels.fs))

    def starts_s(signal: np.ndarray, extreme: np.ufunc) -> np.ndarray:
        at = np.flatnonzero(signal == extreme.reduce(signal))
        lasting = at[:-steps][at[steps:] - at[:-steps] == steps]
        return lasting[np.diff(lasting, prepend=-2) > 1] / channels.fs

    # Rounding alone makes a repeat now and then. With under one in ten minutes, there is nothing worth a search.
    return [
        [
            starts_s(signal, extreme) if repeats > len(signal) / channels.fs / 600 else np.zeros(0)
            for extreme in (np.fmax, np.fmin)
        ]
        for signal, repeats in zip(channels.signals, channels.repeats, strict=True)
    ]


def flat_topped(found: Plateaus, polarity: np.ndarray, cells: int) -> np.ndarray:
    """(channels, cells) in which an upstroke leads to a flat top. A flat foot does no harm."""
    out = np.zeros((len(found), cells), bool)
    for marked, ends, signs in zip(out, found, polarity, strict=True):
        for sign, starts_s in zip((1, -1), ends, strict=True):
            starts_s = starts_s[signs[(starts_s // HOP_S).astype(int)] == sign]
            if len(starts_s):
                first, stop = (starts_s - LONGEST_RISE_S) * CELLS_PER_S, starts_s * CELLS_PER_S + 1
                marked |= mask_of(first.astype(int), stop.astype(int), cells)
    return out
