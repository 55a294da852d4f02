"""Beats from upstrokes where the pulse is readable, and from the phase along the rate track where it is not."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import HUGE, TINY, core, keep, shift, slope, stretch, trailing
from jaxppg.kernels.filters import gaussian_smooth
from jaxppg.kernels.minplus import edge_lengths, shortest_chain
from jaxppg.kernels.peaks import per_slot, positions, slot_peaks
from jaxppg.kernels.rate import HOP_S, RATE

SLOT = 4
SLOTS_PER_S = RATE // SLOT
SHORTEST_S, LONGEST_S = 0.22, 2.5
# An upstroke is worth taking when it is this share of the steepest ones nearby; twice that in a regular rhythm.
WORTHWHILE = 0.1
GUIDE_SIGMA_S = 1.5


def upstroke_beats(
    x: Float[Array, "row n"], bpm: Float[Array, "row frame"], regular: Float[Array, "row frame"], *, context_s: int
) -> Float[Array, "row slot"]:
    """The position, in samples from the core's start, of the beat in each slot; NaN where there is none.

    The rhythm's cost levels off, so that a clear early beat outweighs it. It is slight where the pulse is not
    `regular` (0 to 1), so that fibrillation survives.
    """
    regular = stretch(regular, HOP_S * SLOTS_PER_S)
    position, height = slot_peaks(keep(slope(x)), SLOT)
    height = jnp.maximum(jnp.nan_to_num(height), 0)
    past = trailing(jnp.maximum, height, 16)
    strength = height / (jnp.sqrt(past * trailing(jnp.maximum, height[:, ::-1], 16)[:, ::-1]) + TINY)
    node_cost = jnp.where(height > 0, WORTHWHILE * (1 + regular) - strength, HUGE)
    interval = edge_lengths(position.T / RATE, int(LONGEST_S * SLOTS_PER_S))
    ratio = interval * stretch(bpm / 60, HOP_S * SLOTS_PER_S).T[:, None]
    miss = (ratio - 1) ** 2 / ratio
    weight = 0.12 + 0.5 * regular.T[:, None]
    rhythm = weight * miss / (miss + 0.2)
    edge_cost = jnp.where(interval >= SHORTEST_S, rhythm, HUGE)
    chosen = shortest_chain(node_cost.T, edge_cost, break_cost=0.8, idle_cost=0.0).T
    return core(jnp.where(chosen, position - context_s * RATE, jnp.nan), context_s * SLOTS_PER_S)


def guided_beats(
    x: Float[Array, "row n"], bpm: Float[Array, "row frame"], *, context_s: int
) -> Float[Array, "row slot"]:
    """As `upstroke_beats`, from the phase of a half-rate signal demodulated along the rate track."""
    rate = RATE // 2
    cycles = jnp.cumsum(stretch(bpm / 60, HOP_S * rate), axis=1) / rate
    level = x / jnp.sqrt(jnp.maximum(gaussian_smooth(x**2, rate), 0) + 1e-5 * (x**2).mean(1, keepdims=True) + TINY)
    # The signal is sin(2 pi (cycles + lead)) along the track, and rises through zero at whole cycles.
    sine, cosine = (gaussian_smooth(level * wave(2 * np.pi * cycles), GUIDE_SIGMA_S * rate) for wave in (jnp.sin, jnp.cos))
    turn = jnp.diff(jnp.arctan2(cosine, sine) / (2 * np.pi), axis=1, prepend=0.0)
    phase = cycles + jnp.cumsum(turn - jnp.round(turn), axis=1)
    ahead = shift(phase, -1)
    crossing = positions(x.shape[1]) + (jnp.floor(ahead) - phase) / jnp.maximum(ahead - phase, TINY)
    beats = per_slot(jnp.floor(ahead) > jnp.floor(phase), 2 * crossing - context_s * RATE, SLOT // 2)
    return core(beats, context_s * SLOTS_PER_S)
