"""Problems for the tests of long runs."""

import time

import numpy as np

import bayesinv as bi

T = np.linspace(0, 4, 12)
# 2 exp(-0.7 t) with noise of 0.05. They are written out because the stored checkpoints know their
# data to the last bit, and NumPy's exp rounds differently on processors with AVX-512.
DATA = np.array(
    [
        2.0062865110546695,
        1.5439323824321736,
        1.2341045967177504,
        0.9371828260291152,
        0.6957188587881749,
        0.578213274388772,
        0.49945405258947606,
        0.38401767021098643,
        0.22581804479226036,
        0.13907781298166538,
        0.12571105790739373,
        0.12368642421779813,
    ]
)
PRIOR = {"a": bi.priors.Uniform(0, 5), "rate": bi.priors.Uniform(0, 3)}


def decay(t, a, rate):
    return a * np.exp(-rate * t)


def problem(forward=decay, data=DATA):
    return bi.Problem(bi.likelihoods.Gaussian(forward, data, sigma=0.05, inputs={"t": T}), PRIOR)


class Counting:
    """A model on the Python path, which can raise at a given call or take its time."""

    def __init__(self, fail_at=None, error=KeyboardInterrupt, seconds=0.0):
        self.calls, self.fail_at, self.error, self.seconds = 0, fail_at, error, seconds

    def __call__(self, t, a, rate):
        self.calls += 1
        if self.calls == self.fail_at:
            raise self.error
        if self.seconds:
            time.sleep(self.seconds)
        return decay(t, a, rate)


METHODS = {
    "metropolis": "metropolis",
    "emcee": "emcee",
    "tempering": bi.samplers.Tempering(rungs=4),
    "nuts": "nuts",
    "textbook": bi.samplers.Metropolis(step=0.04),
}


class CountingField:
    """Thirty unknowns, which no tape can follow. It can raise at a given call."""

    def __init__(self, fail_at=None):
        self.calls, self.fail_at = 0, fail_at

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.fail_at:
            raise MemoryError
        return np.cumsum(np.exp(np.frombuffer(x.tobytes())))

    def problem(self, adjoint=None):
        data = np.random.default_rng(0).normal(np.cumsum(np.exp(np.sin(np.arange(30) / 5))), 0.3)
        prior = bi.priors.Smoothness(30, sigma=0.15, boundary="zero")
        likelihood = bi.likelihoods.Gaussian(self, data, sigma=0.3, adjoint=adjoint)
        return bi.Problem(likelihood, {"x": prior})


def field_adjoint(x, weights):
    return np.exp(x) * np.cumsum(weights[::-1])[::-1]


def line(data=DATA, sigma=3.0):
    noise = bi.likelihoods.Gaussian(np.vander(T, 2), data, sigma=0.05)
    return bi.Problem(noise, {"c": bi.priors.Gaussian([0.0, 1.0], sigma=sigma)})


def above_floor(x, floor):
    return -(x**2) / 2 if x > floor else -np.inf


def half_normal(lower=0.0, floor=0.0):
    likelihood = bi.likelihoods.Custom(above_floor, inputs={"floor": floor})
    return bi.Problem(likelihood, {"x": bi.priors.Flat(lower=lower)})


# The calls that wrote the finished files in checkpoints/.
STORED_RUNS = {
    "chains": (problem, {"seed": 1, "ess": 400, "max_evaluations": 3000, "start": {"a": 2}}),
    "bounded": (
        half_normal,
        {"method": bi.samplers.Metropolis(step=1.5, chains=2, steps=200), "seed": 1},
    ),
    "exact": (line, {"seed": 1, "ess": 8}),
}
