"""How a solve's CPU time and peak memory grow with ten times the data, and the draws.

The work is the evaluations times the data, or the evaluations alone where only the draws grow.
Memory is what NumPy and numba allocate during the solve, traced in a run of its own.
"""

import time
import tracemalloc
from itertools import pairwise

import formulas
import numpy as np
from timing import row

import bayesinv as bi

SLACK = 1.25  # Timings on a shared machine differ by this much.


def decay(size):
    t, uniform = np.linspace(0, 10, size), bi.priors.Uniform
    y = np.random.default_rng(0).normal(formulas.decay(t, 5.0, 0.6, 1.0), 0.2)
    prior = {"amplitude": uniform(0, 20), "rate": uniform(0, 5), "background": uniform(-5, 5)}
    return bi.Problem(bi.likelihoods.Gaussian(formulas.decay, y, sigma=0.2, inputs={"x": t}), prior)


def cost(size, ess, seed):
    problem, start = decay(size), time.process_time()
    posterior = problem.solve(ess=ess, seed=seed, progress=False)
    assert posterior.trusted
    return time.process_time() - start, posterior.evaluations


def megabytes(size, ess):
    tracemalloc.start()
    cost(size, ess, 1)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def growth(title, sizes, setting):
    # The sizes take turns, so that a drift in the machine's speed falls on all alike.
    runs = np.median([[cost(*setting(n), seed) for n in sizes] for seed in range(1, 6)], axis=0)
    costs = [(*run, megabytes(*setting(n))) for run, n in zip(runs, sizes)]
    for (before, small), (after, large) in pairwise(zip(sizes, costs)):
        seconds, evaluations, memory = np.divide(large, small)
        work = evaluations * setting(after)[0] / setting(before)[0]
        yield row(
            f"{title} from {before:,} to {after:,}",
            f"{small[0]:.2f} to {large[0]:.2f} s, {small[2]:.0f} to {large[2]:.0f} MB",
            ratio=f"time {seconds:.1f}, memory {memory:.1f}, work {work:.1f}",
            goal="time as the work, memory 10",
            met=seconds < SLACK * work and memory < SLACK * 10,
        )


def measure():
    decay(30).solve(seed=0, progress=False)
    return [
        *growth("Data", (1000, 10_000, 100_000), lambda size: (size, 1000)),
        *growth("ESS", (10_000, 100_000, 1_000_000), lambda ess: (30, ess)),
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
