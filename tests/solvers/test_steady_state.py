import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tbjax.solvers.steady_state import steady_state


@jax.jit
@jax.vmap
def linear(matrix, inflow, x0):
    return steady_state(lambda x: matrix @ x + inflow, x0)


def exchanges(random, count):
    rates = 10 ** random.uniform(-3, 2, (count, 4, 4)) * (1 - np.eye(4))
    return rates - np.eye(4) * rates.sum(1)[:, None, :]


@pytest.mark.slow
def test_open_systems_with_rates_five_decades_apart_from_any_size():
    random = np.random.default_rng(0)
    matrices = exchanges(random, 200) - np.eye(4) * 10 ** random.uniform(-3, 0, (200, 1, 4))
    inflows, starts = random.random((2, 200, 4)) * 10 ** random.uniform(0, 7, (2, 200, 1))
    found = linear(matrices, inflows, starts)
    assert found.found.all() and not found.conserved.any()
    assert_allclose(found.state, np.linalg.solve(-matrices, inflows[..., None])[..., 0], rtol=1e-9)


def test_closed_systems_keep_their_total():
    random = np.random.default_rng(1)
    matrices, starts = exchanges(random, 200), random.random((200, 4))
    found = linear(matrices, 0 * starts, starts)
    assert found.found.all() and (found.conserved == 1).all()
    assert_allclose(found.state.sum(1), starts.sum(1), rtol=1e-10)
    assert_allclose(np.einsum("nij,nj->ni", matrices, found.state), 0, atol=1e-12)


def test_growth_and_extinction_are_not_steady():
    random = np.random.default_rng(2)
    matrices = exchanges(random, 200) + np.eye(4) * random.choice([-0.01, 0.01], (200, 1, 1))
    assert not linear(matrices, np.zeros((200, 4)), random.random((200, 4))).found.any()


@pytest.mark.slow
def test_logistic_growth_reaches_its_capacity_and_not_zero():
    starts = jnp.array([[1e-3], [1.0], [400.0], [1e5]])
    found = jax.vmap(lambda x0: steady_state(lambda x: 0.02 * x * (1 - x / 1000), x0))(starts)
    assert found.found.all()
    assert_allclose(found.state, 1000)
