"""An image's problem as plain least squares, so that classical estimates can stand beside it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import likelihoods, priors
from ..declaration.base import Values
from ..linear.classical_form import ClassicalForm
from ..model.graph import ModelGraph
from .imaging.model import ImageModel
from .imaging.sensing import Sensing

MOST_FACTORED = 1000  # Pixels. Beyond, bounded least squares takes minutes for all the rules.


def least_squares_form(model: ImageModel, scales: Values) -> ClassicalForm:
    """Backgrounds are subtracted, counts are weighted, and the penalty is on the image itself."""
    graph = model.graph
    prior = model.prior
    notes = []
    if prior.on_logarithm:
        assert isinstance(prior, priors.Smoothness)
        prior = priors.Smoothness(
            prior.shape,
            sigma=prior.sigma,
            order=prior.covariance.order,
            boundary=prior.covariance.boundary,
            mean=np.exp(prior.mean),
            lower=0,
        )
        notes.append("The classical estimates penalise the image itself, and not its logarithm.")
    if any(one.counts for one in model.sensings):
        notes.append("The classical estimates take a count's variance to be the count, or 1 for 0.")
    noise = [_gaussian(one, model.size) for one in model.sensings]
    form = ClassicalForm(ModelGraph(noise, graph.priors | {model.name: prior}), scales)
    if notes:
        form.matching = None
    if model.size > MOST_FACTORED:
        form.system.forbid_factoring()
        notes.append("Only estimates that form no matrix are shown for so large an image.")
        if form.bounds:
            form.bounds = None
            notes.append("They do not impose the prior's bounds.")
    form.notes += notes
    return form


def _gaussian(sensing: Sensing, pixels: int) -> likelihoods.Gaussian:
    declared = sensing.likelihood
    product = sensing.product
    forward = LinearOperator(
        (declared.data.size, pixels),
        lambda image: product.apply(np.ravel(image).astype(float)),
        lambda weights: product.adjoint(np.ravel(weights).astype(float)),
        dtype=float,
    )
    data = declared.data - sensing.offset.reshape(declared.data.shape)
    sigma = np.sqrt(np.fmax(declared.data, 1.0)) if sensing.counts else declared.scale
    return likelihoods.Gaussian(forward, data, sigma=sigma, missing="drop")
