"""Unconstrained DTW and soft-DTW (Cuturi and Blondel, 2017), one anti-diagonal at a time.

The diagonals are unrolled. That takes a few seconds to compile, but no step works on cells outside the matrix, and a
GPU needs no loop driven by the host.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import HUGE, keep, matmul
from jaxppg.kernels.dtw import Alignment, Series

Template = Float[Array, "point #pulse"]


def _lesser(a: Array, b: Array) -> Array:
    """One instruction, where jnp.minimum also has to pass NaN on."""
    return jnp.where(a < b, a, b)


def _hard_minimum(a: Array, b: Array, c: Array) -> Array:
    return _lesser(_lesser(a, b), c)


def _soft_minimum(a: Array, b: Array, c: Array, gamma: float) -> Array:
    low, high = _lesser(a, b), jnp.where(a < b, b, a)
    least, middle = _lesser(low, c), jnp.where(low < c, c, low)
    return least - gamma * jnp.log(1 + jnp.exp((least - high) * (1 / gamma)) + jnp.exp((least - middle) * (1 / gamma)))


def _first_row(diagonal: int, n: int) -> int:
    """Diagonals that touch the top and left edges carry a wall at each end, so they begin at row -1."""
    return -1 if diagonal < n - 1 else diagonal - n + 1


def _sweep(template: Template, pulses: Series, minimum: Callable[..., Array], bias: Array | None = None) -> list[Array]:
    """Cumulative costs of the cells (i, s - i), for s from -2 on. `bias` is added to each template point's costs."""
    n, batch = pulses.shape
    template, mirrored = keep(template), keep(pulses[::-1])
    diagonals = [jnp.zeros((1, batch), jnp.float32), jnp.full((2, batch), HUGE, jnp.float32)]
    for s in range(2 * n - 1):
        low, high = max(0, s - n + 1), min(s, n - 1) + 1
        cost = (template[low:high] - mirrored[n - 1 - s + low : n - 1 - s + high]) ** 2
        before = [
            lax.slice_in_dim(diagonals[-back], first := low - up - _first_row(s - back, n), first + high - low)
            for back, up in ((1, 0), (1, 1), (2, 1))
        ]
        total = minimum(*before) + (cost if bias is None else cost + bias[low:high])
        diagonals.append(keep(lax.pad(total, np.float32(HUGE), [(1, 1, 0), (0, 0, 0)]) if s < n - 1 else total))
    return diagonals


def free_cost(template: Template, pulses: Series) -> Float[Array, " pulse"]:
    return _sweep(template, pulses, _hard_minimum)[-1][0]


def free_alignment(template: Template, pulses: Series) -> Alignment:
    n, batch = pulses.shape
    diagonals = _sweep(template, pulses, _hard_minimum)
    cells, columns = jnp.concatenate(diagonals).ravel(), np.arange(batch, dtype=np.int32)[None]
    starts = np.cumsum([0, *map(len, diagonals[:-1])]) - [_first_row(s, n) for s in range(-2, 2 * n - 1)]
    starts = jnp.asarray(starts, jnp.int32)

    def back(cell: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        i, j = cell
        before, last = (
            keep(starts.at[i + j + step].get(mode="promise_in_bounds", wrap_negative_indices=False)) for step in (0, 1)
        )
        rows = jnp.stack([before, last, last + 1]) + i[None] - 1
        corner, above, left = cells.at[keep(rows * batch + columns)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        diagonal = corner <= _lesser(above, left)
        up, across = diagonal | (above <= left), diagonal | (above > left)
        return (jnp.maximum(jnp.where(up, i - 1, i), 0), jnp.maximum(jnp.where(across, j - 1, j), 0)), cell

    end = jnp.full(batch, n - 1, jnp.int32)
    i, j = lax.scan(back, (end, end), length=2 * n - 1)[1]
    # Unlike sums, minima and maxima scatter the same in any order.
    first = jnp.full((n, batch), n, jnp.int32).at[i, columns].min(j)
    stop = jnp.zeros((n, batch), jnp.int32).at[i, columns].max(j + 1)
    summed = matmul(np.tri(n + 1, n, -1, np.float32), pulses)
    total = jnp.take_along_axis(summed, stop, 0, mode="clip") - jnp.take_along_axis(summed, first, 0, mode="clip")
    return Alignment(diagonals[-1][0], total, (stop - first).astype(jnp.float32))


def soft_cost(template: Template, pulses: Series, gamma: float) -> Float[Array, " pulse"]:
    """Differentiable with `jax.grad`."""
    return _sweep(template, pulses, partial(_soft_minimum, gamma=gamma))[-1][0]


def soft_alignment(template: Series, pulses: Series, gamma: float) -> Alignment:
    """The expected alignment. With it, each step of `dtw.barycentre` lowers the soft-DTW loss."""

    def cost_of(moved: Series, bias: Series) -> Array:
        return _sweep(moved, pulses, partial(_soft_minimum, gamma=gamma), bias)[-1][0]

    cost, pull_back = jax.vjp(cost_of, template, jnp.zeros_like(template))
    gradient, count = pull_back(jnp.ones_like(cost))
    return Alignment(cost, count * template - gradient / 2, count)
