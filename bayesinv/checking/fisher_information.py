"""Fisher information and the Cramer-Rao bound.

The information F is the expected outer product of the log-likelihood's gradient. For unknowns that
act through the predictions it is J' W' W J, where J is their Jacobian and W is `Family.whiten`.
Unknown settings of the noise add a block of their own. No unbiased estimate has a covariance below
the inverse of F.

References
----------
Rao (1945), Bulletin of the Calcutta Mathematical Society 37, 81.
Cramer (1946), Mathematical Methods of Statistics, Princeton University Press.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..declaration.base import resolve
from ..model.graph import ModelGraph
from ..samplers.core import Array, InputError, checks

_SINGULAR = 1e-9  # Relative to the largest, a smaller singular value may be differencing error.
_INVOLVED = 1e-3  # A smaller share in a null direction is taken for rounding.


def fisher_information(graph: ModelGraph, at: Any) -> Array:
    """The expected information of the data. The prior plays no part."""
    root = _root(graph, at)
    return np.asarray(root.T @ root)


def cramer_rao(graph: ModelGraph, at: Any) -> Array:
    """The inverse of the information, from its root so that no precision is lost."""
    norms, singular, vectors = scaled_svd(_root(graph, at))
    if (involved := in_null_space(singular, vectors, _SINGULAR)).any():
        names = graph.unknowns.listed(involved)
        raise InputError(f"The data alone do not determine {names}, so there is no finite bound.")
    half = vectors.T / singular / norms[:, None]
    return np.asarray(half @ half.T)


def scaled_svd(root: Array) -> tuple[Array, Array, Array]:
    """The columns' norms, and the singular values and right vectors once they are divided out.

    The unknowns' units then play no part. A column of zeros is given a norm of 1.
    """
    norms = np.linalg.norm(root, axis=0)
    norms[norms == 0] = 1.0
    _, singular, vectors = np.linalg.svd(np.linalg.qr(root / norms, mode="r"))
    return norms, singular, vectors


def in_null_space(singular: Array, vectors: Array, tolerance: float) -> Array:
    """Which columns take part in a direction whose relative singular value is below `tolerance`."""
    rank = np.count_nonzero(singular > tolerance * singular[0])
    return np.asarray(np.linalg.norm(vectors[rank:], axis=0) > _INVOLVED)


def _root(graph: ModelGraph, at: Any) -> Array:
    """A matrix R whose R' R is the information."""
    from ..model import kernel
    from ..model.compiled import CompiledModel
    from ..model.linearise import Lineariser
    from ..samplers.runtime.budget import budgeted

    point, size = graph.complete(at, "at"), graph.unknowns.size
    rows = sum(likelihood.data.size for likelihood in graph.likelihoods)
    what = f"The information about {size:,} unknowns"
    checks.fits_in_memory(what, 6.0 * size * (size + rows), "Use a coarser grid.")
    with budgeted(None, False) as budget:
        model = CompiledModel(graph, budget)
        if not model.structured or model.integer.any():
            raise InputError(
                "Fisher information needs real unknowns and a noise model other than Custom. "
                "map().covariance() gives the observed curvature instead."
            )
        model.verify(point[None])
        if not np.isfinite(model.at_users_point(point)):
            raise InputError(
                "The model gives NaN, or makes the data impossible, at these values. Choose others."
            )
        linearise = Lineariser(model, kernel.OWN_UNITS, np.ones(size, bool))
        linearise(point)  # Beside a bound at zero, the differencing steps need a second round.
        blocks = linearise(point).data_roots
    # For symmetric noise, its own settings are uncorrelated with the predictions.
    values, settings = graph.unknowns.split(point), np.zeros((size, size))
    for likelihood in graph.likelihoods:
        if not likelihood.references:
            continue
        of_scale, crossed, of_shape = likelihood.setting_information(values)
        scale, shape = likelihood.scale, likelihood.shape_setting
        if isinstance(shape, str):
            j = int(graph.unknowns.indices(shape))
            settings[j, j] += of_shape.sum()
        if isinstance(scale, str):
            i = likelihood.at_data(graph.unknowns.indices(scale))
            np.add.at(settings, (i, i), of_scale / point[i] ** 2)
            if isinstance(shape, str):
                across = np.bincount(i, crossed / point[i], size)
                settings[j] += across
                settings[:, j] += across
    for name, sigma in graph.measured_sigmas.items():  # Their readings are data too.
        i = np.ravel(graph.unknowns.indices(name))
        weights = np.broadcast_to(resolve(sigma, values), graph.unknowns.shapes[name]) ** -2.0
        settings[i, i] += np.ravel(weights)
        if isinstance(sigma, str):
            i = np.broadcast_to(graph.unknowns.indices(sigma), np.shape(weights)).ravel()
            np.add.at(settings, (i, i), 2 * np.ravel(weights))
    used = np.diag(settings) > 0
    extra = np.zeros((used.sum(), size))
    extra[:, used] = linalg.cholesky(settings[np.ix_(used, used)])
    return np.vstack([*blocks, extra])
