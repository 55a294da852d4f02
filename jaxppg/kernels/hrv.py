"""Time-domain and non-linear HRV over rows of intervals in ms, with NaN for every interval that is not NN.

`moments` and `fluctuations` give sums, which add up over the rows of a window, an hour or a night alike.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import TINY, matmul

# A row starts with two intervals and ends with one that only lend their values to their neighbours.
LEAD, TRAIL = 2, 1
BIN_MS, BINS = 1000 / 128, 384
DFA_SCALES = (4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 40, 50, 64)
DFA_ROW = 512


class Moments(NamedTuple):
    """Counts, means and sums of squared deviations: of intervals, of successive differences and of successive sums."""

    intervals: Float[Array, "row 3"]
    differences: Float[Array, "row 3"]
    sums: Float[Array, "row 3"]
    over_50: Float[Array, " row"]
    decelerations: Float[Array, "row 3"]
    histogram: Float[Array, "row bin"]


def _centred_sums(x: Float[Array, "row n"]) -> Float[Array, "row 3"]:
    count = jnp.where(jnp.isnan(x), 0.0, 1.0).sum(1)
    mean = jnp.nansum(x, 1) / jnp.maximum(count, 1)
    return jnp.stack([count, mean, jnp.nansum((x - mean[:, None]) ** 2, 1)], axis=1)


def moments(row: Float[Array, "row n"]) -> Moments:
    earlier, before, nn, after = row[:, :-3], row[:, 1:-2], row[:, 2:-1], row[:, 3:]
    step = nn - before
    # Bauer et al., 2006: an anchor is longer than the interval before it, by no more than 5 %.
    capacity = jnp.where((step > 0) & (step <= 0.05 * before), (nn + after - before - earlier) / 4, jnp.nan)
    bins = jnp.where(jnp.isnan(nn), BINS, jnp.minimum(nn / BIN_MS, BINS - 1)).astype(jnp.int32)
    # Whole numbers add up the same in any order, so this scatter is deterministic.
    histogram = jnp.zeros((len(nn), BINS), jnp.int32).at[np.arange(len(nn))[:, None], bins].add(1, mode="drop")
    over_50 = jnp.where(jnp.abs(step) > 50, 1.0, 0.0).sum(1)
    sums = _centred_sums(nn), _centred_sums(step), _centred_sums(nn + before)
    return Moments(*sums, over_50, _centred_sums(capacity), histogram.astype(jnp.float32))


def fluctuations(nn: Float[Array, "row n"]) -> Float[Array, "row scale 2"]:
    """Detrended fluctuation analysis: at each scale, the count of whole boxes and their summed mean square residual."""
    centred = nn - jnp.nanmean(nn, axis=1, keepdims=True)
    out = []
    for scale in DFA_SCALES:
        boxes = centred[:, : nn.shape[1] // scale * scale].reshape(len(nn), -1, scale)
        line = np.linalg.qr(np.vander(np.arange(scale, dtype=float), 2))[0]
        # One product both integrates a box and takes its straight line away.
        residual = matmul(
            boxes, (np.triu(np.ones((scale, scale))) @ (np.eye(scale) - line @ line.T)).astype(np.float32)
        )
        out.append(_centred_sums((residual**2).mean(-1))[:, :2])
    count, mean = jnp.moveaxis(jnp.stack(out, axis=1), -1, 0)
    return jnp.stack([count, count * mean], axis=-1)


def sample_entropy(nn: Float[Array, "row n"]) -> Float[Array, " row"]:
    """Richman and Moorman, 2000, with m = 2 and r = 0.2 SD. No template spans a missing interval."""
    tolerance = 0.2 * jnp.nanstd(nn, axis=1, ddof=1, keepdims=True)

    def matches(one: tuple[Array, Array]) -> Array:
        series, limit = one
        close = jnp.abs(series[:, None] - series[None]) <= limit[None]
        whole = ~jnp.isnan(series[2:])
        two = close[:-2, :-2] & close[1:-1, 1:-1] & whole[:, None] & whole[None] & ~jnp.eye(len(whole), dtype=bool)
        return jnp.stack([two.sum(dtype=jnp.float32), (two & close[2:, 2:]).sum(dtype=jnp.float32)])

    two, three = lax.map(matches, (nn, tolerance), batch_size=4).T
    return jnp.where(three > 0, jnp.log(two / (three + TINY)), jnp.nan)
