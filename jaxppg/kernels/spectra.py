"""Short-time spectra as a product with only the wanted bins."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import matmul


def frames(x: Float[Array, "*row n"], length: int, hop: int) -> Float[Array, "*row frame length"]:
    """Frames that start every `hop` samples. `hop` divides both `length` and the row."""
    hops = x.reshape(*x.shape[:-1], -1, hop)
    count = hops.shape[-2] - length // hop + 1
    return jnp.concatenate([hops[..., i : i + count, :] for i in range(length // hop)], axis=-1)


def power_at(x: Float[Array, "*row n"], cycles_per_sample: np.ndarray, taper: np.ndarray) -> Float[Array, "*row bin"]:
    """The squared magnitude of the tapered rows' Fourier transform at the given frequencies."""
    angle = 2 * np.pi * np.outer(np.arange(len(taper)), cycles_per_sample)
    flat = x.reshape(-1, x.shape[-1])
    real, imaginary = (matmul(flat, (taper[:, None] * wave(angle)).astype(np.float32)) for wave in (np.cos, np.sin))
    return (real**2 + imaginary**2).reshape(*x.shape[:-1], -1)


def hann(length: int) -> np.ndarray:
    return np.sin(np.pi * np.arange(length) / length) ** 2
