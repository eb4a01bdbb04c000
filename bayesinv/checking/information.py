"""Fisher information and the Cramer-Rao bound."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

from ..declaration import resolve
from ..samplers import checks
from ..samplers.arrays import Array
from ..samplers.errors import InputError, listing
from ..wiring import Wiring


def fisher_information(wiring: Wiring, at: Any) -> Array:
    """The expected information of the data. The prior plays no part."""
    root = _root(wiring, at)
    return np.asarray(root.T @ root)


def cramer_rao(wiring: Wiring, at: Any) -> Array:
    """The inverse of the information, from its root so that no precision is lost."""
    root = _root(wiring, at)
    norms = np.linalg.norm(root, axis=0)
    norms[norms == 0] = 1.0
    _, singular, vectors = np.linalg.svd(np.linalg.qr(root / norms, mode="r"))
    rank = int(np.sum(singular > 1e-9 * singular[0]))
    if rank < len(norms):
        involved = np.linalg.norm(vectors[rank:], axis=0) > 1e-3
        names = listing(np.array(wiring.unknowns.labels())[involved])
        raise InputError(f"The data alone do not determine {names}, so there is no finite bound.")
    half = vectors.T / singular / norms[:, None]
    return np.asarray(half @ half.T)


def _root(wiring: Wiring, at: Any) -> Array:
    from ..engine import kernel
    from ..engine.linearise import Lineariser
    from ..engine.model import Model
    from ..samplers.meter import metered

    point, size = wiring.complete(at, "at"), wiring.unknowns.size
    rows = sum(likelihood.data.size for likelihood in wiring.likelihoods)
    checks.fits_in_memory(
        f"The information about {size:,} unknowns",
        6.0 * size * (size + rows),
        "Use a coarser grid.",
    )
    with metered(None, False) as meter:
        model = Model(wiring, meter)
        if not model.structured or model.whole.any():
            raise InputError(
                "Fisher information needs real unknowns and a noise model other than Custom. "
                "map().covariance() gives the observed curvature instead."
            )
        model.verify(point[None])
        if not np.isfinite(model.target(kernel.OWN_UNITS)(point)):
            raise InputError(
                "The model gives NaN, or makes the data impossible, at these values. Choose others."
            )
        linearise = Lineariser(model, kernel.OWN_UNITS, np.ones(size, bool))
        linearise(point)  # Beside a bound at zero, the differencing steps need a second round.
        blocks = linearise(point).data_roots
    # For symmetric noise, its own settings are uncorrelated with the predictions.
    values, settings = wiring.unknowns.split(point), np.zeros((size, size))
    for likelihood in wiring.likelihoods:
        if not likelihood._references:
            continue
        of_scale, crossed, of_shape = likelihood._setting_information(values)
        scale, shape = likelihood._scale, likelihood._shape
        if isinstance(shape, str):
            j = int(wiring.unknowns.indices(shape))
            settings[j, j] += of_shape.sum()
        if isinstance(scale, str):
            i = likelihood._at_data(wiring.unknowns.indices(scale))
            np.add.at(settings, (i, i), of_scale / point[i] ** 2)
            if isinstance(shape, str):
                across = np.bincount(i, crossed / point[i], size)
                settings[j] += across
                settings[:, j] += across
    for name, sigma in wiring.measured_sigmas.items():  # Their readings are data too.
        i = np.ravel(wiring.unknowns.indices(name))
        weights = np.broadcast_to(resolve(sigma, values), wiring.unknowns.shapes[name]) ** -2.0
        settings[i, i] += np.ravel(weights)
        if isinstance(sigma, str):
            i = np.broadcast_to(wiring.unknowns.indices(sigma), np.shape(weights)).ravel()
            np.add.at(settings, (i, i), 2 * np.ravel(weights))
    used = np.diag(settings) > 0
    extra = np.zeros((used.sum(), size))
    extra[:, used] = linalg.cholesky(settings[np.ix_(used, used)])
    return np.vstack([*blocks, extra])
