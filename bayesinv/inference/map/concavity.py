"""Whether a posterior is log-concave by its declaration, and so has a single mode.

A product of log-concave densities of linear functions of x is log-concave. So is the Jacobian of
each transform to unbounded coordinates, as a function of x, which leaves one mode there too.

References
----------
Boyd and Vandenberghe (2004), Convex Optimization, section 3.5.
"""

from ... import likelihoods, priors
from ...model.graph import ModelGraph

_LIKELIHOODS = (
    likelihoods.Autoregressive,
    likelihoods.Binomial,
    likelihoods.Gaussian,
    likelihoods.Laplace,
    likelihoods.Poisson,
)
# A gamma or beta density of any shape is log-concave once its transform's Jacobian is included.
_PRIORS = (
    priors.Beta,
    priors.Entropy,
    priors.Flat,
    priors.Gamma,
    priors.Gaussian,
    priors.GaussianProcess,
    priors.Laplace,
    priors.Smoothness,
    priors.TotalVariation,
    priors.Uniform,
)


def is_log_concave(graph: ModelGraph) -> bool:
    """Whether the maps are linear, no scale is unknown, and every density is of a listed kind."""
    if not graph.linear or graph.scales or graph.unknowns.integer:
        return False
    # A subclass may have changed the density.
    if not all(type(one) in _LIKELIHOODS for one in graph.likelihoods):
        return False
    return all(
        type(prior) in _PRIORS and not (prior.on_logarithm and prior.coupled)
        for prior in graph.priors.values()
    )
