from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dtaidistance import dtw as dtai
from scipy.sparse import csgraph
from support import noise
from tslearn import barycenters, metrics

from jaxppg.kernels import dtw, soft_dtw

N = 14


def path_by_graph_search(template, pulse, band, run):
    """The cells of the cheapest path, each of whose steps is a diagonal and then a run along one side."""
    graph, cells_of = np.zeros(((N + 1) ** 2,) * 2), {}
    for i, j in np.ndindex(N, N):
        for length in range(1, run + 1):
            for cells in ([(i, j + k) for k in range(length)], [(i + k, j) for k in range(length)]):
                if all(a < N and b < N and abs(a - b) <= band for a, b in cells):
                    edge = i * (N + 1) + j, (cells[-1][0] + 1) * (N + 1) + cells[-1][1] + 1
                    graph[edge], cells_of[edge] = 1e-7 + sum((template[a] - pulse[b]) ** 2 for a, b in cells), cells
    before = csgraph.dijkstra(csgraph.csgraph_from_dense(graph), indices=0, return_predecessors=True)[1]
    node, path = len(graph) - 1, []
    while node:
        path, node = cells_of[before[node], node] + path, before[node]
    return np.array(path)


def check(alignment, column, template, pulse, path):
    i, j = np.transpose(path)
    assert alignment.cost[column] == pytest.approx(((template[i] - pulse[j]) ** 2).sum(), rel=1e-4)
    np.testing.assert_array_equal(alignment.matches[:, column], np.bincount(i))
    np.testing.assert_allclose(alignment.total[:, column], np.bincount(i, pulse[j]), atol=1e-5)


@pytest.mark.parametrize(("band", "run"), [(2, 2), (5, 3), (3, 1)])
def test_constrained_path_equals_a_graph_search(band, run):
    a, b, limit = noise(N, 6), noise(N, 6, seed=1), np.array([9, 9, 9, 2, 1, 0], np.float32)
    found = dtw.constrained_alignment(jnp.asarray(a), jnp.asarray(b), band, run, jnp.asarray(limit))
    for k in range(6):
        check(found, k, a[:, k], b[:, k], path_by_graph_search(a[:, k], b[:, k], min(band, limit[k]), run))


def test_free_path_equals_tslearn_and_dtaidistance():
    a, b = noise(N, 5), noise(N, 5, seed=1)
    found = soft_dtw.free_alignment(jnp.asarray(a), jnp.asarray(b))
    for k in range(5):
        check(found, k, a[:, k], b[:, k], metrics.dtw_path(a[:, k], b[:, k])[0])
        assert found.cost[k] == pytest.approx(dtai.distance(a[:, k], b[:, k]) ** 2, rel=1e-4)


@pytest.mark.parametrize("gamma", [0.05, 1.0])
def test_soft_value_and_gradient_equal_tslearn(gamma):
    a, b = noise(N, 1), noise(N, 1, seed=1)
    expected_path, expected = metrics.soft_dtw_alignment(a.astype(float), b.astype(float), gamma)
    value, gradient = jax.value_and_grad(lambda x: soft_dtw.soft_cost(x, jnp.asarray(b), gamma).sum())(jnp.asarray(a))
    assert value == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(gradient[:, 0], 2 * (expected_path * (a - b.T)).sum(1), atol=2e-3)


@pytest.fixture
def members():
    return (np.sin(np.linspace(0, 5, N) + 0.3 * noise(8, 1)) + 0.05 * noise(8, N, seed=1)).astype(np.float32)


def average(members, align, iterations, padding=0):
    padded = jnp.asarray(np.vstack([members, 9 * noise(padding, N)])[None])
    weights = jnp.asarray(np.r_[np.ones(len(members)), np.zeros(padding)][None], jnp.float32)
    return np.asarray(dtw.barycentre(padded[:, 0], padded, weights, align, iterations))[0]


@pytest.mark.parametrize("padding", [0, 5])
def test_dba_equals_tslearn_whatever_the_padding(members, padding):
    expected = barycenters.dtw_barycenter_averaging_petitjean(
        members, init_barycenter=members[0, :, None], max_iter=3, tol=0
    )
    np.testing.assert_allclose(average(members, soft_dtw.free_alignment, 3, padding), expected[:, 0], atol=1e-4)


def test_soft_barycentre_equals_tslearn(members):
    expected = barycenters.softdtw_barycenter(
        members, gamma=0.1, init=members[0, :, None].astype(float), tol=1e-9, max_iter=300
    )
    np.testing.assert_allclose(
        average(members, partial(soft_dtw.soft_alignment, gamma=0.1), 400), expected[:, 0], atol=0.02
    )
