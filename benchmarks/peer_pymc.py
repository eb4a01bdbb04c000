"""PyMC on a case, in its own environment: by nutpie, or by SMC where there are several modes.

nutpie's guide advises its defaults, and its low-rank adaptation for correlated posteriors. The
chains are given the posterior's mean to start from, free.
"""

import logging
import types

import formulas
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from timing import cpu_seconds


def declare(case):
    """The model, and the names of its unknowns in our order."""
    x, y = np.array(case["x"]), np.array(case["y"])
    with pm.Model() as model:
        if case["model"] == "deconvolution":
            logs = pm.Flat("logs", shape=x.shape[1])
            steps = pt.diff(pt.concatenate([[0.0], logs - case["level"], [0.0]])) / case["step"]
            pm.Potential("smooth", -0.5 * pt.sum(steps**2))
            pm.Poisson("counts", x @ pt.exp(logs), observed=y)
            return model, ["logs"]
        unknowns = {
            name: pm.Uniform(name, *(np.log(ends) if name == "noise" else ends))
            for name, ends in case["bounds"].items()
        }
        sigma = case["sigma"] or pt.exp(unknowns.pop("noise"))
        code = getattr(formulas, case["model"]).__code__
        forward = types.FunctionType(code, vars(formulas) | {"np": pt})
        pm.Normal("y", forward(x, **unknowns), sigma, observed=y)
    return model, list(case["bounds"])


def _chains(trace, names):
    columns = ((name, np.atleast_3d(trace["posterior"][name].values)) for name in names)
    return np.concatenate([np.exp(v) if n in ("logs", "noise") else v for n, v in columns], axis=2)


def prepare(case, variants):
    """Compile, and return the function that makes one run."""
    model, names = declare(case)
    if variants == ["SMC"]:
        return _prepare_smc(model, names)
    mean = np.array(case["start"][0])
    start = dict(zip(names, mean if "bounds" in case else [mean]))
    start = {n: np.log(v) if n in ("logs", "noise") else v for n, v in start.items()}
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())

    def run(variant, seed):
        trace = nutpie.sample(
            compiled, draws=case["draws"], chains=2, cores=1, seed=seed,
            adaptation=variant, progress_bar=False,
        )  # fmt: skip
        kept, warmup = (
            int(trace[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats")
        )
        return _chains(trace, names), {"tuning": warmup / (warmup + kept), "evaluations": kept}

    return run


def _prepare_smc(model, names):
    logging.getLogger("pymc").setLevel(logging.ERROR)

    def run(seed, draws):
        trace = pm.sample_smc(
            draws, chains=2, cores=1, model=model, random_seed=seed, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
        return _chains(trace, names), {}

    run(0, draws=50)
    # Every call builds its functions again, which a longer run would pay only once.
    before = cpu_seconds()
    run(0, draws=50)
    fixed = cpu_seconds() - before
    return lambda variant, seed: (run(seed, 2000)[0], {"compiling": fixed})


def first_answer(case, seed):
    """The mean of k with every default."""
    compiled = nutpie.compile_pymc_model(declare(case)[0])
    return float(nutpie.sample(compiled, seed=seed, progress_bar=False)["posterior"]["k"].mean())
