"""Unconstrained DTW and soft-DTW (Cuturi and Blondel, 2017), one anti-diagonal at a time."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxppg.kernels.arrays import HUGE, shift
from jaxppg.kernels.dtw import Alignment, Series

Minimum = Callable[[Array, Array, Array], Array]


def _hard_minimum(a: Array, b: Array, c: Array) -> Array:
    return jnp.minimum(jnp.minimum(a, b), c)


def _soft_minimum(a: Array, b: Array, c: Array, gamma: float) -> Array:
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    least = jnp.minimum(low, c)
    others = jnp.exp((least - high) / gamma) + jnp.exp((least - jnp.maximum(low, c)) / gamma)
    return least - gamma * jnp.log(1 + others)


def _sweep(
    template: Series, pulses: Series, minimum: Minimum, bias: Series | float = 0.0
) -> tuple[Float[Array, " pulse"], Int[Array, "diagonal point pulse"]]:
    """Diagonal s holds the cells (i, s - i). `bias` is added to the cost of each cell in a template point's row."""
    n = len(pulses)
    mirrored = jnp.pad(pulses[::-1], ((n - 1, n - 1), (0, 0)), constant_values=1e13)

    def diagonal(state: tuple[Array, Array], s: Array) -> tuple[tuple[Array, Array], Array]:
        left, corner = state
        above = shift(left, 1, 0, HUGE)
        cost = (template - lax.dynamic_slice_in_dim(mirrored, 2 * n - 2 - s, n)) ** 2 + bias
        choice = jnp.where(corner <= jnp.minimum(above, left), 0, jnp.where(above <= left, 1, 2)).astype(jnp.int8)
        return (cost + minimum(corner, above, left), above), choice

    nowhere = jnp.full(pulses.shape, HUGE, jnp.float32)
    (last, _), choices = lax.scan(diagonal, (nowhere, nowhere.at[0].set(0)), jnp.arange(2 * n - 1, dtype=jnp.int32))
    return last[-1], choices


def free_cost(template: Series, pulses: Series) -> Float[Array, " pulse"]:
    return _sweep(template, pulses, _hard_minimum)[0]


def free_alignment(template: Series, pulses: Series) -> Alignment:
    cost, choices = _sweep(template, pulses, _hard_minimum)
    n, batch = pulses.shape
    rows = jnp.arange(n, dtype=jnp.int32)[:, None]

    def back(state: tuple[Array, ...], diagonal: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        i, j, total, count = state
        s, options = diagonal
        here = i + j == s
        choice = jnp.take_along_axis(options, i[None], 0, mode="clip")[0]
        matched = rows == jnp.where(here, i, -1)[None]
        total += jnp.where(matched, jnp.take_along_axis(pulses, j[None], 0, mode="clip"), 0)
        i, j = (jnp.where(here & (choice != stays), index - 1, index) for index, stays in ((i, 2), (j, 1)))
        return (i, j, total, count + matched.astype(jnp.float32)), None

    end, zeros = jnp.full(batch, n - 1, jnp.int32), jnp.zeros_like(pulses)
    steps = (jnp.arange(2 * n - 1, dtype=jnp.int32), choices)
    return Alignment(cost, *lax.scan(back, (end, end, zeros, zeros), steps, reverse=True)[0][2:])


def soft_cost(template: Series, pulses: Series, gamma: float) -> Float[Array, " pulse"]:
    """Differentiable with `jax.grad`."""
    return _sweep(template, pulses, partial(_soft_minimum, gamma=gamma))[0]


def soft_alignment(template: Series, pulses: Series, gamma: float) -> Alignment:
    """The expected alignment. With it, each step of `dtw.barycentre` lowers the soft-DTW loss."""

    def cost_of(moved: Series, bias: Series) -> Array:
        return _sweep(moved, pulses, partial(_soft_minimum, gamma=gamma), bias)[0]

    cost, pull_back = jax.vjp(cost_of, template, jnp.zeros_like(template))
    gradient, count = pull_back(jnp.ones_like(cost))
    return Alignment(cost, count * template - gradient / 2, count)
