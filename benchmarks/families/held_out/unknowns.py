"""State each prior once, and draw its truth with NumPy, independently of the library."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import bayesinv as bi

Array = NDArray[np.float64]
Case = tuple[bi.Problem, dict[str, float]]


class Unknowns:
    """The priors of one problem and a draw from them. Each method adds one unknown.

    Attributes
    ----------
    prior
        The priors, by name.
    truth
        One draw from each prior, by name.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.prior: dict[str, bi.priors.Prior] = {}
        self.truth: dict[str, float] = {}

    def uniform(self, name: str, lower: float, upper: float) -> None:
        """Add an unknown that is equally likely anywhere between the bounds."""
        self.prior[name] = bi.priors.Uniform(lower, upper)
        self.truth[name] = self.rng.uniform(lower, upper)

    def log_uniform(self, name: str, lower: float, upper: float) -> None:
        """Add an unknown that is equally likely in every decade between the bounds."""
        self.prior[name] = bi.priors.LogUniform(lower, upper)
        self.truth[name] = float(np.exp(self.rng.uniform(np.log(lower), np.log(upper))))

    def gaussian(self, name: str, mean: float, sigma: float, lower: float | None = None) -> None:
        """Add a Gaussian unknown, cut off below `lower` if that is given."""
        self.prior[name] = bi.priors.Gaussian(mean, sigma=sigma, lower=lower)
        value = self.rng.normal(mean, sigma)
        while lower is not None and value <= lower:
            value = self.rng.normal(mean, sigma)
        self.truth[name] = value

    def log_normal(self, name: str, median: float, sigma: float) -> None:
        """Add a positive unknown whose logarithm has the standard deviation `sigma`."""
        self.prior[name] = bi.priors.LogNormal(np.log(median), sigma=sigma)
        self.truth[name] = self.rng.lognormal(np.log(median), sigma)

    def gamma(self, name: str, shape: float, mean: float) -> None:
        """Add a positive unknown with a gamma distribution of the given shape and mean."""
        self.prior[name] = bi.priors.Gamma(shape, rate=shape / mean)
        self.truth[name] = self.rng.gamma(shape, mean / shape)

    def beta(self, name: str, a: float, b: float) -> None:
        """Add a fraction with a beta distribution, whose mean is a / (a + b)."""
        self.prior[name] = bi.priors.Beta(a, b)
        self.truth[name] = self.rng.beta(a, b)

    def predict(self, forward: Callable[..., Array], inputs: dict[str, Array]) -> Array:
        """Run `forward` at the truth, leaving out the unknown noise level, named "noise"."""
        values = {name: value for name, value in self.truth.items() if name != "noise"}
        return forward(**inputs, **values)

    def case(self, likelihood: bi.likelihoods.Likelihood) -> Case:
        """Return the problem that has this likelihood, and its truth."""
        return bi.Problem(likelihood, self.prior), self.truth
