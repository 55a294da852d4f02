"""Spectra of interval series, as the power in each of a set of equally spaced bins."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import TINY, shift
from jaxppg.kernels.spectra import frames, hann

GRID_HZ = 2
TOP_HZ = 0.6
AR_ORDER = 16


def frequencies(samples: int) -> np.ndarray:
    """The bins of a window of `samples` grid points."""
    hz = np.fft.rfftfreq(2 * samples, 1 / GRID_HZ)
    return hz[hz <= TOP_HZ]


def welch(x: Float[Array, "row n"]) -> Float[Array, "row bin"]:
    """Three Hann segments, each half as long as the row, round the row's mean."""
    n = x.shape[1]
    hop = n // 4
    taper = hann(2 * hop)
    segments = frames((x - x.mean(1, keepdims=True))[:, : 4 * hop], 2 * hop, hop) * taper.astype(np.float32)[None, None]
    spectrum = jnp.fft.rfft(segments, 2 * n)[..., : len(frequencies(n))]
    return (spectrum.real**2 + spectrum.imag**2).mean(1) / float(n * np.sum(taper**2))


def welch_weights(samples: int) -> np.ndarray:
    """How much each grid point counts in `welch`."""
    hop, weights = samples // 4, np.zeros(samples)
    for segment in range(3):
        weights[segment * hop : (segment + 2) * hop] += hann(2 * hop) ** 2
    return weights / weights.sum()


def autoregressive(x: Float[Array, "row n"]) -> Float[Array, "row bin"]:
    """Yule-Walker, by the Levinson-Durbin recursion."""
    n, fine = x.shape[1], 8
    x = x - x.mean(1, keepdims=True)
    lagged = jnp.stack([(x * shift(x, lag)).mean(1) for lag in range(AR_ORDER + 1)], axis=1)
    model, error = jnp.ones((len(x), 1), jnp.float32), lagged[:, :1] + TINY
    for order in range(1, AR_ORDER + 1):
        reflection = -(model * lagged[:, order:0:-1]).sum(1, keepdims=True) / error
        model = jnp.pad(model, ((0, 0), (0, 1)))
        model, error = model + reflection * model[:, ::-1], error * (1 - reflection**2)
    # The model's peaks can be narrower than a bin, so each bin adds up several points.
    bins = len(frequencies(n))
    response = jnp.fft.rfft(model, 2 * n * fine)[:, np.abs(np.arange(bins * fine) - fine // 2)]
    return (error / (response.real**2 + response.imag**2)).reshape(len(x), bins, fine).mean(-1) / n


def lomb_scargle(
    time_s: Float[Array, "row beat"], nn: Float[Array, "row beat"], *, samples: int
) -> Float[Array, "row bin"]:
    """Lomb-Scargle of intervals at their own times, NaN where missing; zero beyond half the mean beat rate."""
    hz = frequencies(samples).astype(np.float32)

    def one(row: tuple[Array, Array]) -> Array:
        time, values = row
        present = jnp.where(jnp.isnan(values), 0.0, 1.0)
        mean = jnp.nanmean(values)
        y, cycles = jnp.nan_to_num(values - mean)[None], hz[:, None] * jnp.nan_to_num(time)[None]
        angle = 2 * np.pi * (cycles - jnp.round(cycles))
        cos, sin = jnp.cos(angle) * present[None], jnp.sin(angle) * present[None]
        cc, ss, cs, yc, ys = ((a * b).sum(1) for a, b in ((cos, cos), (sin, sin), (cos, sin), (y, cos), (y, sin)))
        power = (ss * yc**2 - 2 * cs * yc * ys + cc * ys**2) / (2 * (cc * ss - cs**2) + 1e-3)
        return jnp.where(hz < 500 / mean, power * 2 * mean / 1e3 * float(hz[1]), 0)

    return lax.map(one, (time_s, nn), batch_size=4)
