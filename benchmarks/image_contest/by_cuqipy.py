"""What CUQIpy's `sample_posterior` chooses for total variation: UGLA, at its defaults.

CUQIpy has no Poisson distribution, so it does not take the counts.
"""

import contextlib
import io

import cuqi
import numpy as np

from . import scenes

CHAINS = 2
DRAWS = 1000


def prepare(case, variants):
    side = case["side"]
    blur = scenes.line_blur(side)
    grid = cuqi.geometry.Image2D((side, side))
    model = cuqi.model.LinearModel(
        lambda x: blur @ x @ blur.T, lambda y: blur.T @ y @ blur, grid, grid
    )
    x = cuqi.distribution.LMRF(0, scenes.EDGE_SCALE, bc_type="neumann", geometry=grid, name="x")
    y = cuqi.distribution.Gaussian(model @ x, scenes.NOISE**2, name="y")
    problem = cuqi.problem.BayesianProblem(y, x).set_data(y=scenes.picture("edges", side).ravel())

    def run(variant, seed):
        np.random.seed(seed)  # noqa: NPY002  CUQIpy draws from the global generator.
        with contextlib.redirect_stdout(io.StringIO()):
            chains = [problem.sample_posterior(DRAWS).samples.T for _ in range(CHAINS)]
        return np.array(chains), {}

    return run
