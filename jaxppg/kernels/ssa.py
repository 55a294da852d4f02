"""Singular spectrum analysis: rebuild rows from their leading components."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import matmul


def _trajectory(x: Float[Array, "row n"], window: int) -> Float[Array, "row lagged window"]:
    return x[:, np.arange(x.shape[1] - window + 1)[:, None] + np.arange(window)[None]]


def _fft_length(n: int) -> int:
    return 1 << (n - 1).bit_length()


def lag_covariance(x: Float[Array, "row n"], window: int) -> Float[Array, "row window window"]:
    """The trajectory matrix's Gram matrix without building it: the autocorrelation, less the two overhanging ends."""
    spectrum = jnp.fft.rfft(x, _fft_length(x.shape[1] + window))
    autocorrelation = jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).astype(jnp.complex64))
    lags = np.arange(window)
    ends = jnp.concatenate(
        [
            _trajectory(jnp.pad(x[:, : window - 1], ((0, 0), (window - 1, 0))), window),
            _trajectory(jnp.pad(x[:, 1 - window :], ((0, 0), (0, window - 1))), window),
        ],
        axis=1,
    )
    return autocorrelation[:, np.abs(lags[:, None] - lags[None])] - matmul(ends.mT, ends)


def svd_basis(x: Float[Array, "row n"], window: int, components: int) -> Float[Array, "row component window"]:
    return jnp.linalg.svd(_trajectory(x, window), full_matrices=False)[2][:, :components]


def covariance_basis(x: Float[Array, "row n"], window: int, components: int) -> Float[Array, "row component window"]:
    return jnp.linalg.eigh(lag_covariance(x, window))[1][..., -components:].mT


SOLVERS = {"svd": svd_basis, "covariance": covariance_basis}


def reconstruct(x: Float[Array, "row n"], window: int, components: int, solver: str) -> Float[Array, "row n"]:
    """Project on the basis and average along anti-diagonals; both are convolutions."""
    n, length = x.shape[1], _fft_length(x.shape[1])
    basis = jnp.fft.rfft(jnp.nan_to_num(SOLVERS[solver](x, window, components)), length)
    scores = jnp.fft.irfft(jnp.fft.rfft(x, length)[:, None] * basis.conj())[..., : n - window + 1]
    total = jnp.fft.irfft((jnp.fft.rfft(scores, length) * basis).sum(1))[:, :n]
    return total / np.convolve(np.ones(n - window + 1), np.ones(window)).astype(np.float32)[None]
