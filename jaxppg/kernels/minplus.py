"""Shortest paths in the min-plus algebra: through candidate beats, and through a spectrogram."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxppg.kernels.arrays import HUGE, argmin, shift


def edge_lengths(times: Float[Array, "slot row"], reach: int) -> Float[Array, "slot reach row"]:
    """The time to each slot from the slots 1 ... `reach` before it; NaN where either is empty."""
    before = np.arange(len(times))[:, None] - np.arange(reach)[None] + reach - 1
    return times[:, None] - jnp.pad(times, ((reach, 0), (0, 0)), constant_values=jnp.nan)[before]


def shortest_chain(
    node_cost: Float[Array, "slot row"], edge_cost: Float[Array, "slot reach row"], break_cost: float, idle_cost: float
) -> Bool[Array, "slot row"]:
    """The cheapest chain of slots in time order.

    `edge_cost[i, k]` joins slot i - 1 - k to slot i; a cost of HUGE forbids a node or an edge. The chain may break:
    it then pays `idle_cost` for each slot that it waits beyond the reach of an edge, and `break_cost` to start again.
    It starts and ends in such a break, which costs nothing within `reach` slots of the row's ends.
    """
    slots, reach, rows = edge_cost.shape
    index = jnp.arange(slots, dtype=jnp.int32)

    def forward(state: tuple[Array, ...], slot: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        recent, waiting, last = state
        i, node, edges = slot
        through = recent + edges
        best, resumed = through.min(0), waiting + break_cost
        parent = jnp.where(best <= resumed, i - 1 - argmin(through, 0), last)
        cost = jnp.minimum(jnp.minimum(best, resumed) + node, HUGE)
        waiting = waiting + jnp.where(i < reach, 0, idle_cost)
        last = jnp.where(recent[-1] < waiting, i - reach, last)
        return (jnp.concatenate([cost[None], recent[:-1]]), jnp.minimum(waiting, recent[-1]), last), parent

    def backward(target: Array, slot: tuple[Array, Array]) -> tuple[Array, Array]:
        i, parent = slot
        return jnp.where(target == i, parent, target), target == i

    start = (jnp.full((reach, rows), HUGE, jnp.float32), jnp.zeros(rows, jnp.float32), jnp.full(rows, -1, jnp.int32))
    (recent, waiting, last), parents = lax.scan(forward, start, (index, node_cost, edge_cost))
    end = jnp.where(recent.min(0) <= waiting, slots - 1 - argmin(recent, 0), last)
    return lax.scan(backward, end, (index, parents), reverse=True)[1]


def viterbi(
    cost: Float[Array, "frame state row"], move_cost: Callable[[Array], Array], reach: int
) -> Int[Array, "frame row"]:
    """The cheapest path, moving at most `reach` states a frame. `move_cost` is a symmetric function of the move."""
    states = jnp.arange(cost.shape[1], dtype=jnp.int32)[:, None]

    def forward(total: Array, frame: Array) -> tuple[Array, Array]:
        best = total
        for move in range(1, reach + 1):
            nearer = jnp.minimum(shift(total, move, 0, HUGE), shift(total, -move, 0, HUGE))
            best = jnp.minimum(best, nearer + move_cost(jnp.float32(move)))
        return best + frame, best + frame

    def backward(state: Array, total: Array) -> tuple[Array, Array]:
        move = jnp.abs(states - state[None])
        state = argmin(jnp.where(move <= reach, total + move_cost(move.astype(jnp.float32)), HUGE), 0)
        return state, state

    final, totals = lax.scan(forward, jnp.zeros_like(cost[0]), cost)
    return lax.scan(backward, argmin(final, 0), totals, reverse=True)[1]
