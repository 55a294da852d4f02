"""Evidence for the heart rate in 8 s frames, and the track through it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import TINY, core, matmul, over_max, slope, standardise
from jaxppg.kernels.minplus import viterbi
from jaxppg.kernels.rls import cancel_motion
from jaxppg.kernels.spectra import frames, power_at

RATE = 32
HOP_S, FRAME_S = 2, 8
BPM = np.linspace(27.0, 233.375, 128)
# Spectra are taken at half the working rate, which still holds the pulse's band.
_HALF = RATE // 2
_TAPER = np.sin(np.pi * (np.arange(FRAME_S * _HALF) + 0.5) / (FRAME_S * _HALF))
RLS_ORDER, RLS_FORGETTING = 3, 0.992
MOVE_COST = 0.03


class Frames(NamedTuple):
    evidence: Float[Array, "row frame bin"]
    skew: Float[Array, "row frame"]
    rms: Float[Array, "row frame"]


class Cancelled(NamedTuple):
    evidence: Float[Array, "row frame bin"]
    explained: Float[Array, "row frame"]
    signal: Float[Array, "row time"]


class Track(NamedTuple):
    bpm: Float[Array, "row frame"]
    support: Float[Array, "row frame"]


def _frames(x: Float[Array, "*row n"], context_s: int) -> Float[Array, "*row frame length"]:
    """Frames of a signal at half rate, centred on every even second of the core."""
    edge = (context_s - FRAME_S // 2) * _HALF
    return frames(x[..., edge : x.shape[-1] - edge - HOP_S * _HALF], FRAME_S * _HALF, HOP_S * _HALF)


def _power(framed: Float[Array, "*row length"]) -> Float[Array, "*row bin"]:
    return power_at(framed, BPM / 60 / _HALF, _TAPER)


def _tilted(power: Float[Array, "row frame bin"]) -> Float[Array, "row frame bin"]:
    """Wander and arm swing crowd the low end of the spectrum."""
    return power * (BPM / 60).astype(np.float32)[None, None]


def still_frames(x: Float[Array, "row n"], *, context_s: int) -> Frames:
    """Each frame's spectrum, its size, and the skew of its slope, which is positive for an upright pulse."""
    framed, slopes = _frames(x[:, ::2], context_s), _frames(slope(x)[:, ::2], context_s)
    energy = slopes**2
    mean = energy.mean(-1)
    skew, kurtosis = (energy * slopes).mean(-1) / (mean**1.5 + TINY), (energy**2).mean(-1) / (mean**2 + TINY)
    # Narrow pulses, from a slow heart or a device's high-pass, have a weak fundamental, but their envelope has not.
    narrow = jnp.clip((kurtosis - 3.5) / 2, 0, 1)[..., None]
    magnitude = jnp.abs(slopes)
    slower = BPM[: len(BPM) // 2]
    envelope = power_at(magnitude - magnitude.mean(-1, keepdims=True), slower / 60 / _HALF, _TAPER)
    envelope = jnp.pad(over_max(envelope), ((0, 0), (0, 0), (0, len(BPM) - len(slower))))
    power = over_max(_tilted(_power(framed))) + 2 * narrow * envelope
    # A harmonic can outweigh the fundamental, but the signal repeats only after the fundamental's period.
    repeats = matmul(power, np.cos(2 * np.pi * BPM[:, None] / BPM[None]).astype(np.float32))
    repeats = (1 + repeats / (power.sum(-1, keepdims=True) + TINY)) / 2
    return Frames(over_max(power * repeats**4), skew, jnp.sqrt((framed**2).mean(-1)))


def cancelled_frames(x: Float[Array, "row n"], acc: Float[Array, "row 3 n"], *, context_s: int) -> Cancelled:
    """Spectra with the motion taken out in two ways, by RLS and by Wiener weights from the accelerometer.

    Signals are at half rate. `explained` is the share of a frame's power that RLS removes.
    """
    size = jnp.sqrt(jnp.mean(x**2, -1, keepdims=True) + TINY)
    x = x / size
    cleaned = cancel_motion(x, standardise(acc), RLS_ORDER, RLS_FORGETTING)
    before, after = _frames(x, context_s), _frames(cleaned, context_s)
    raw, motion = over_max(_power(before)), over_max(over_max(_power(_frames(acc, context_s))).sum(1))
    weighted = raw * (raw + TINY) / (raw + 3 * motion + TINY)
    explained = 1 - (after**2).sum(-1) / ((before**2).sum(-1) + TINY)
    evidence = over_max(over_max(_tilted(_power(after))) + over_max(_tilted(weighted)))
    return Cancelled(evidence, explained, core(cleaned * size, context_s * _HALF))


def track(evidence: Float[Array, "row frame bin"], *, context: int) -> Track:
    """The rate that collects the most evidence with the least change, and the share of evidence that lies near it."""
    state = viterbi(-jnp.sqrt(evidence).transpose(1, 2, 0), lambda move: MOVE_COST * move**2, reach=8)
    evidence, state = core(evidence, context), core(state.T, context)
    distance = jnp.arange(len(BPM), dtype=jnp.float32)[None, None] - state[..., None].astype(jnp.float32)
    near = jnp.where(jnp.abs(distance) <= 5, evidence, 0)
    offset = (near * distance).sum(-1) / (near.sum(-1) + TINY)
    bpm = float(BPM[0]) + float(BPM[1] - BPM[0]) * (state.astype(jnp.float32) + 0.5 * offset)
    return Track(bpm, near.sum(-1) / (evidence.sum(-1) + TINY))


def spread(x: Float[Array, "row 3 frame sample"]) -> tuple[Float[Array, "row frame"], Float[Array, "row frame"]]:
    """An accelerometer's standard deviation in each frame, and the length of its mean."""
    mean = x.mean(3, keepdims=True)
    return jnp.sqrt(((x - mean) ** 2).mean(3).sum(1)), jnp.sqrt((mean**2).sum((1, 3)))
