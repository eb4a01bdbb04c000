"""The problems as a user declares them, and a default `solve()` or `map()`."""

import time

import numpy as np

import bayesinv as bi

from . import scenes

_WARM_UP_SIDE = 32


def problem_of(name, side):
    shape = (side, side)
    if name == "rays":
        rays = bi.operators.straight_rays(*scenes.limited_angles(side))
        exact = rays @ scenes.blocks(side).ravel()
        sigma = scenes.RAY_NOISE * exact.max()
        seen = bi.likelihoods.Gaussian(
            rays, np.random.default_rng(0).normal(exact, sigma), sigma=sigma
        )
        return bi.Problem(seen, {"x": bi.priors.TotalVariation(shape, scale=scenes.EDGE_SCALE)})
    blur = bi.operators.Convolution(np.outer(scenes.line_kernel(), scenes.line_kernel()), shape)
    data = scenes.picture(name, side)
    if name == "edges":
        seen = bi.likelihoods.Gaussian(blur, data, sigma=scenes.NOISE)
        return bi.Problem(seen, {"x": bi.priors.TotalVariation(shape, scale=scenes.EDGE_SCALE)})
    seen = bi.likelihoods.Poisson(lambda x: blur @ x + scenes.BACKGROUND, data)
    return bi.Problem(seen, {"x": bi.priors.Smoothness(shape, sigma=scenes.LOG_STEP, log=True)})


def prepare(case, variants):
    problem_of(case["name"], _WARM_UP_SIDE).solve(ess=100, seed=0, progress=False)

    def run(variant, seed):
        began = time.perf_counter()
        problem = problem_of(case["name"], case["side"])
        if variant == "map":
            estimate = problem.map(progress=False)
            return estimate["x"], {"trusted": estimate.trusted, "evaluations": estimate.evaluations}
        posterior = problem.solve(seed=seed, progress=False, **case["options"])
        facts = {
            "wall": time.perf_counter() - began,
            "trusted": posterior.trusted,
            "evaluations": posterior.evaluations,
            "ess": posterior.ess("x").min(),
            "thin": posterior.thin,
        }
        chains = posterior.chains("x")
        return (chains.reshape(*chains.shape[:2], -1) if variant == "draws" else []), facts

    return run
