"""Recursive least squares, with the batch as the last axis and each matrix entry an array of its own."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxppg.kernels.arrays import shift

# While a reference is silent, forgetting inflates the inverse covariance without bound. It pauses at this trace.
MAX_TRACE = 1e4


def rls_residual(
    signal: Float[Array, "time row"], reference: Float[Array, "time row"], order: int, forgetting: float
) -> Float[Array, "time row"]:
    """What an adaptive FIR filter of the reference leaves of the signal: the a priori error, from P = I and w = 0."""
    taps = range(order)
    upper = [(i, j) for i in taps for j in taps if i <= j]

    def step(state: tuple[Array, ...], sample: Array) -> tuple[tuple[Array, ...], Array]:
        wanted, u = sample[0], sample[1:]
        w, p = state[:order], dict(zip(upper, state[order:], strict=True))
        pu = [sum(p[min(i, j), max(i, j)] * u[j] for j in taps) for i in taps]
        scale = 1 / (forgetting + jnp.maximum(sum(u[i] * pu[i] for i in taps), 0))
        error = wanted - sum(w[i] * u[i] for i in taps)
        growth = jnp.where(sum(p[i, i] for i in taps) < MAX_TRACE, 1 / forgetting, 1)
        weights = [w[i] + pu[i] * scale * error for i in taps]
        return (*weights, *((p[i, j] - pu[i] * pu[j] * scale) * growth for i, j in upper)), error

    start = tuple(jnp.full_like(signal[0], value) for value in [0] * order + [int(i == j) for i, j in upper])
    samples = jnp.stack([signal, *(shift(reference, tap, axis=0) for tap in taps)], axis=1)
    return lax.scan(step, start, samples)[1]


def cancel_motion(
    ppg: Float[Array, "row time"], acc: Float[Array, "row axis time"], order: int, forgetting: float
) -> Float[Array, "row time"]:
    """A cascade of RLS filters, one for each accelerometer axis."""

    def one_axis(residual: Array, reference: Array) -> tuple[Array, None]:
        return rls_residual(residual, reference, order, forgetting), None

    return lax.scan(one_axis, ppg.T, acc.transpose(1, 2, 0))[0].T
