"""Which problems are too large for the methods that factor a matrix. It loads no compiler."""

import math

import numpy as np

from ...likelihoods import Gaussian
from ...linalg.linear_map import LinearMap, significant
from ...model.graph import ModelGraph

# From these sizes on, the dense algebra of the general samplers costs more than it gains. They are
# kept for longer where the prior is proper, since only they estimate the evidence.
_LEAST_PIXELS = 100
_LEAST_WITH_EVIDENCE = 400
_LEAST_ON_A_LINE = 2000
_SEARCHED_UP_TO = 400  # Unknowns. The general search takes many seconds for so many.
_DENSE_UP_TO = 2500  # Unknowns. One factorization then takes a fraction of a second.
_SPARSE_UP_TO = 20_000  # Pixels. Beyond, even the factor of a narrow blur fills in too much.
_MOST_PRODUCTS = 2e7  # For forming A'A.


def is_large(graph: ModelGraph) -> bool:
    """Whether the models take one unknown, and it has too many entries for the general samplers."""
    if len(graph.arguments) != 1:
        return False
    (name,) = graph.arguments
    shape = graph.priors[name].shape
    if len(shape) < 2:
        return math.prod(shape) >= _LEAST_ON_A_LINE
    return math.prod(shape) >= (_LEAST_WITH_EVIDENCE if graph.proper else _LEAST_PIXELS)


def map_needs_iteration(graph: ModelGraph) -> bool:
    """Whether the MAP of a large problem is beyond the methods that factor its Hessian."""
    (name,) = graph.arguments
    prior = graph.priors[name]
    size = math.prod(prior.shape)
    if prior.references:  # Only the general search maximises over a prior's scale too.
        return size > _SEARCHED_UP_TO or prior.gaussian_form() is None
    maps = [
        one.forward
        for one in graph.likelihoods
        if isinstance(one, Gaussian) and isinstance(one.forward, LinearMap)
    ]
    if len(maps) < len(graph.likelihoods) or prior.on_logarithm:
        return True
    if graph.scales:
        return size > _SEARCHED_UP_TO
    if size <= _DENSE_UP_TO:
        return False
    if len(prior.shape) > 1 and size > _SPARSE_UP_TO:
        return True
    return sum(map(_products, maps)) > _MOST_PRODUCTS


def _products(forward: LinearMap) -> float:
    """The sum of the squares of the rows' numbers of entries, judged from a few rows."""
    count = forward.shape[0]
    rows = (forward.adjoint(np.eye(1, count, row * count // 7)[0]) for row in range(1, 7))
    return count * float(np.mean([significant(row).size ** 2 for row in rows]))
