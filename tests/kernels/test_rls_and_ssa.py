import jax.numpy as jnp
import numpy as np
import padasip
import pytest
from support import noise

from bench.peers import numpy_ssa
from jaxppg.kernels import rls, ssa


def padasip_residual(wanted, reference, order, forgetting):
    taps = np.column_stack([np.r_[np.zeros(tap), reference[: len(reference) - tap]] for tap in range(order)])
    return padasip.filters.FilterRLS(order, mu=forgetting, eps=1.0, w="zeros").run(wanted.astype(float), taps)[1]


@pytest.mark.parametrize(("order", "forgetting"), [(3, 0.999), (5, 0.98)])
def test_cascade_equals_padasip(order, forgetting):
    acc = noise(2, 3, 800)
    ppg = noise(2, 800, seed=1) + np.roll(acc.sum(1), 1, axis=1)
    found = rls.cancel_motion(jnp.asarray(ppg), jnp.asarray(acc), order, forgetting)
    for row, expected in enumerate(ppg):
        for axis in acc[row]:
            expected = padasip_residual(expected, axis, order, forgetting)
        np.testing.assert_allclose(found[row], expected, atol=2e-3)


def test_a_silent_reference_changes_nothing_however_long():
    x = jnp.asarray(noise(1, 20_000))
    np.testing.assert_array_equal(rls.cancel_motion(x, jnp.zeros((1, 3, 20_000)), 3, 0.99), x)


@pytest.mark.parametrize("solver", ssa.SOLVERS)
@pytest.mark.parametrize("seed", range(2))
def test_ssa_equals_numpys_svd(solver, seed):
    x = noise(3, 500, seed=seed) + np.sin(np.arange(500, dtype=np.float32) * 0.4)
    np.testing.assert_allclose(
        ssa.reconstruct(jnp.asarray(x), 50, 2, solver), [numpy_ssa(row, 50, 2) for row in x], atol=1e-3
    )
