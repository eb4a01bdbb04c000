"""Matrix-free operators inside a model are recorded through their own adjoints."""

import numpy as np
import pylops
import pytest
from exact_derivatives import assert_exact, taped
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bayesinv as bi
from bayesinv.samplers.recording.calls import Obstacle

MATRIX = np.random.default_rng(0).normal(size=(5, 12))
SCIPY = aslinearoperator(MATRIX)
PYLOPS = pylops.FirstDerivative((3, 4), axis=1)
BLUR = bi.operators.Convolution([[1.0, 2.0], [0.5, 3.0]], (3, 4))
ONE_WAY = LinearOperator(MATRIX.shape, MATRIX.dot, dtype=float)

MODELS = {
    "product": lambda x: SCIPY @ np.exp(x) + SCIPY @ np.ones(SCIPY.shape[1]),
    "methods": lambda x: SCIPY.rmatvec(SCIPY.matvec(x) ** 2) + SCIPY.H.dot(SCIPY(x)),
    "algebra": lambda x: (2 * SCIPY.T @ SCIPY - SCIPY.adjoint() * SCIPY) * x,
    "grids": lambda x: np.sin(PYLOPS @ x.reshape(3, 4)) + BLUR @ x.reshape(3, 4),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_are_exact(name):
    rng = np.random.default_rng(1)
    assert_exact(taped(MODELS[name], rng.normal(size=12)), MODELS[name], rng.normal(size=12), rng)


@pytest.mark.parametrize("model", [lambda x: ONE_WAY @ x, lambda x: SCIPY @ np.outer(x, x)])
def test_what_has_no_adjoint_is_an_obstacle(model):
    with pytest.raises(Obstacle, match="an operator"):
        taped(model, np.ones(12))
