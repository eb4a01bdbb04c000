"""emcee on a case, in its own environment.

As its documentation advises: many walkers, a small ball about the best point to start from, and a
discarded burn-in. The best point is given to it free.
"""

import importlib
import sys
import time
import types
from pathlib import Path

import emcee
import formulas
import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple


def _compiled_curve(case):
    forward = numba.njit(getattr(formulas, case["model"]))
    x, y, sigma = np.array(case["x"]), np.array(case["y"]), case["sigma"]
    bounds, size = np.array(list(case["bounds"].values()), float), len(case["bounds"])

    @numba.njit
    def log_density(point):
        for i in range(size):
            if not bounds[i, 0] < point[i] < bounds[i, 1]:
                return -np.inf
        return -0.5 * np.sum((forward(x, *to_fixed_tuple(point, size)) - y) ** 2) / sigma**2

    return log_density


def _compiled_lotka_volterra(case):
    # The same integrator as ours, read from the checkout without the rest of the package.
    root = Path(__file__).parent.parent
    for name, folder in (("bayesinv", "bayesinv"), ("bayesinv.samplers", "samplers")):
        sys.modules[name] = types.ModuleType(name)
        sys.modules[name].__path__ = [str(root / folder)]
    ode = importlib.import_module("bayesinv.ode")
    for name, value in list(vars(ode).items()):
        if isinstance(value, types.FunctionType):
            setattr(ode, name, numba.njit(value, error_model="numpy"))
    integrate, rates = ode.integrate, numba.njit(formulas.predation)
    t, logs = np.array(case["x"]), np.log(case["y"])
    centres, widths = np.array([1, 0.05, 1, 0.05]), np.array([0.5, 0.05, 0.5, 0.05])
    log_centres = np.array([np.log(10), np.log(10), -1, -1])

    @numba.njit
    def log_density(p):
        if p.min() <= 0:
            return -np.inf
        z = integrate(rates, (p[4], p[5]), t, (p[0], p[1], p[2], p[3]))
        squares = np.sum(((np.log(z) - logs) / p[6:]) ** 2)
        squares += np.sum(((p[:4] - centres) / widths) ** 2 + (np.log(p[4:]) - log_centres) ** 2)
        total = -squares / 2 - len(t) * np.log(p[6] * p[7]) - np.log(p[4:]).sum()
        return total if np.isfinite(total) else -np.inf

    return log_density


def _density(case, variant):
    if variant != "numba":
        return formulas.log_posterior(case)[variant == "vectorised"]
    one = (_compiled_curve if "bounds" in case else _compiled_lotka_volterra)(case)

    @numba.njit
    def many(points):
        return np.array([one(point) for point in points])

    return many


def prepare(case, variants):
    """Compile, and return the function that makes one run."""
    densities, (mean, sd) = {v: _density(case, v) for v in variants}, np.array(case["start"])
    if "numba" in densities:
        densities["numba"](mean[None])

    def run(variant, seed):
        density, batched = densities[variant], variant != "plain"
        # Many walkers spread emcee's overhead, but leave too few steps where the model is slow.
        walkers = 128 if batched and "bounds" in case else 32
        ball = np.random.default_rng(seed).normal(mean, sd / 10, (walkers, len(mean)))
        state = emcee.State(ball, random_state=np.random.RandomState(seed).get_state())
        sampler = emcee.EnsembleSampler(walkers, len(mean), density, vectorize=batched)
        end = time.process_time() + case["seconds"]
        while time.process_time() < end:
            state = sampler.run_mcmc(state, 200)
        chains = sampler.get_chain(discard=sampler.iteration // 4).swapaxes(0, 1)
        return chains, {"tuning": 0.25, "evaluations": walkers * chains.shape[1]}

    return run
