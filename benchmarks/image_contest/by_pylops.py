"""PyLops' `splitbregman`, until it reaches a given objective or its time is up.

The blur is in its quickest form, as a filter along each axis. Checking the objective is not timed.
"""

import contextlib
import time

import numpy as np
import pylops
from pylops.optimization.sparsity import splitbregman
from scipy import ndimage

from . import scenes


class _Enough(Exception):
    """It ends the iteration."""


def prepare(case, variants):
    """A variant is the splitting's weight times the scale squared, and LSQR's number of steps."""
    side = case["side"]
    data = scenes.picture("edges", side)

    def blurred(flat):
        down = ndimage.convolve1d(flat.reshape(side, side), scenes.line_kernel(), 0)
        return ndimage.convolve1d(down, scenes.line_kernel(), 1).ravel()

    blur = pylops.FunctionOperator(blurred, blurred, side**2)
    steps = [pylops.FirstDerivative((side, side), axis, kind="forward") for axis in (0, 1)]

    def run(variant, seed):
        weight, inner = variant
        facts = {"objective": np.inf, "spent": 0.0}
        resumed = time.process_time()

        def watch(flat):
            nonlocal resumed
            facts["spent"] += time.process_time() - resumed
            facts["objective"] = min(
                facts["objective"], scenes.objective(flat.reshape(side, side), data)
            )
            if facts["objective"] <= case["target"] or facts["spent"] > case["seconds"]:
                raise _Enough
            resumed = time.process_time()

        with contextlib.suppress(_Enough):
            splitbregman(
                blur,
                data.ravel(),
                steps,
                x0=data.ravel().copy(),
                niter_outer=10**6,
                niter_inner=1,
                mu=scenes.NOISE**-2,
                epsRL1s=[scenes.EDGE_SCALE**-0.5] * 2,
                lambdaRL1s=[weight / scenes.EDGE_SCALE**2] * 2,
                callback=watch,
                kwargs_solver={"iter_lim": inner},
            )
        return [], facts

    return run
