"""A default `solve()`. Its compiling is what the first solve in a process takes beyond a second."""

import fresh_data
from families.fields import FAMILIES
from timing import cpu_seconds

from . import peer_models

DATA_SEED = 0


def problem_of(name):
    family = FAMILIES[name]
    return family(fresh_data.generator(family, DATA_SEED))[0]


def prepare(case, variants):
    problem = problem_of(case["name"])
    seconds = []
    for _ in range(2):
        began = cpu_seconds()
        problem.solve(seed=0, progress=False)
        seconds.append(cpu_seconds() - began)

    def run(variant, seed):
        posterior = problem.solve(seed=seed, progress=False)
        draws = {name: posterior.chains(name) for name in case["unknowns"]}
        facts = {
            "trusted": posterior.trusted,
            "evaluations": posterior.evaluations,
            "own_compilation": max(seconds[0] - seconds[1], 0),
        }
        return peer_models.in_our_order(case, draws), facts

    return run
