"""Unconstrained DTW and soft-DTW (Cuturi and Blondel, 2017), one anti-diagonal at a time.

A cell depends only on those before it, so series that end early need no mask: their cost is read where they end.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxppg.kernels.arrays import HUGE, keep, matmul
from jaxppg.kernels.dtw import Alignment

Template = Float[Array, "point #pulse"]
Pulses = Float[Array, "sample pulse"]
Lengths = Int[Array, " pulse"] | None
# Each turn of a loop copies its two diagonals, which costs more than a hard minimum does.
HARD_DIAGONALS_A_TURN = 4


def _lesser(a: Array, b: Array) -> Array:
    """One instruction, where jnp.minimum also has to pass NaN on."""
    return jnp.where(a < b, a, b)


def _hard_minimum(a: Array, b: Array, c: Array) -> Array:
    return _lesser(_lesser(a, b), c)


def _soft_minimum(a: Array, b: Array, c: Array, gamma: float) -> Array:
    low, high = _lesser(a, b), jnp.where(a < b, b, a)
    least, middle = _lesser(low, c), jnp.where(low < c, c, low)
    return least - gamma * jnp.log(1 + jnp.exp((least - high) * (1 / gamma)) + jnp.exp((least - middle) * (1 / gamma)))


def _sweep(
    template: Template,
    pulses: Pulses,
    minimum: Callable[..., Array],
    read: Callable[[Array], Array],
    bias: Array | None = None,
) -> Array:
    """What `read` takes from each diagonal s, whose row i + 1 is the cumulative cost of the cell (i, s - i).

    Row 0 is a wall. `bias` is added to each template point's costs.
    """
    points, (samples, batch) = len(template), pulses.shape
    mirrored = jnp.pad(pulses[::-1], ((points - 1, points - 1), (0, 0)))
    rows = jnp.arange(points, dtype=jnp.int32)[:, None]

    def advance(earlier: tuple[Array, Array], s: Array) -> tuple[tuple[Array, Array], Array]:
        last, before = earlier
        cost = (template - lax.dynamic_slice_in_dim(mirrored, points + samples - 2 - s, points)) ** 2
        total = minimum(last[1:], last[:-1], before[:-1]) + (cost if bias is None else cost + bias)
        inside = (rows <= s) & (rows > s - samples)
        diagonal = keep(lax.pad(jnp.where(inside, total, HUGE), np.float32(HUGE), [(1, 0, 0), (0, 0, 0)]))
        return (diagonal, last), read(diagonal)

    walls = jnp.full((points + 1, batch), HUGE, jnp.float32)
    diagonals = jnp.arange(points + samples - 1, dtype=jnp.int32)
    unroll = HARD_DIAGONALS_A_TURN if minimum is _hard_minimum else 1
    return lax.scan(advance, (walls, walls.at[0].set(0)), diagonals, unroll=unroll)[1]


def _or_whole(lengths: Lengths, whole: int, batch: int) -> Int[Array, " pulse"]:
    return jnp.full(batch, whole, jnp.int32) if lengths is None else lengths


def _cost(
    template: Template,
    pulses: Pulses,
    minimum: Callable[..., Array],
    lengths: Lengths,
    template_lengths: Lengths,
    bias: Array | None = None,
) -> Float[Array, " pulse"]:
    rows = _or_whole(template_lengths, len(template), pulses.shape[1])

    def last_row(diagonal: Array) -> Array:
        return (
            diagonal[-1] if template_lengths is None else jnp.take_along_axis(diagonal, rows[None], 0, mode="clip")[0]
        )

    ends = rows + _or_whole(lengths, *pulses.shape) - 2
    return jnp.take_along_axis(_sweep(template, pulses, minimum, last_row, bias), ends[None], 0, mode="clip")[0]


def free_cost(
    template: Template, pulses: Pulses, lengths: Lengths = None, template_lengths: Lengths = None
) -> Float[Array, " pulse"]:
    return _cost(template, pulses, _hard_minimum, lengths, template_lengths)


def soft_cost(
    template: Template, pulses: Pulses, gamma: float, lengths: Lengths = None, template_lengths: Lengths = None
) -> Float[Array, " pulse"]:
    """Differentiable with `jax.grad`."""
    return _cost(template, pulses, partial(_soft_minimum, gamma=gamma), lengths, template_lengths)


def free_alignment(template: Template, pulses: Pulses, lengths: Lengths = None) -> Alignment:
    points, (samples, batch) = len(template), pulses.shape
    cells, columns = (
        _sweep(template, pulses, _hard_minimum, lambda diagonal: diagonal),
        np.arange(batch, dtype=np.int32),
    )

    def total_at(i: Array, j: Array) -> Array:
        return jnp.where(j < 0, HUGE, cells.at[jnp.maximum(i + j, 0), i + 1, columns].get(mode="clip"))

    def back(cell: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        i, j = cell
        corner, above, left = total_at(i - 1, j - 1), total_at(i - 1, j), total_at(i, j - 1)
        diagonal = corner <= _lesser(above, left)
        up, across = diagonal | (above <= left), diagonal | (above > left)
        return (jnp.maximum(jnp.where(up, i - 1, i), 0), jnp.maximum(jnp.where(across, j - 1, j), 0)), cell

    end = jnp.full(batch, points - 1, jnp.int32), _or_whole(lengths, samples, batch) - 1
    i, j = lax.scan(back, end, length=points + samples - 1)[1]
    # Unlike sums, minima and maxima scatter the same in any order.
    first = jnp.full((points, batch), samples, jnp.int32).at[i, columns[None]].min(j)
    stop = jnp.zeros((points, batch), jnp.int32).at[i, columns[None]].max(j + 1)
    summed = matmul(np.tri(samples + 1, samples, -1, np.float32), pulses)
    total = jnp.take_along_axis(summed, stop, 0, mode="clip") - jnp.take_along_axis(summed, first, 0, mode="clip")
    return Alignment(total_at(*end), total, (stop - first).astype(jnp.float32))


def soft_alignment(
    template: Float[Array, "point pulse"], pulses: Pulses, gamma: float, lengths: Lengths = None
) -> Alignment:
    """The expected alignment. With it, each step of `dtw.barycentre` lowers the soft-DTW loss."""

    def cost_of(moved: Array, bias: Array) -> Array:
        return _cost(moved, pulses, partial(_soft_minimum, gamma=gamma), lengths, None, bias)

    cost, pull_back = jax.vjp(cost_of, template, jnp.zeros_like(template))
    gradient, count = pull_back(jnp.ones_like(cost))
    return Alignment(cost, count * template - gradient / 2, count)
