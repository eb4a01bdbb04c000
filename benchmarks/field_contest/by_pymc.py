"""PyMC with nutpie: four chains at its default lengths, with each of its two metrics."""

import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt

from . import peer_models


class Calls:
    math = pt
    dot = staticmethod(pt.dot)
    named = staticmethod(pm.Deterministic)
    log_normal = pm.LogNormal
    uniform = pm.Uniform

    def normal(self, name, mean, sigma, shape=None):
        return pm.Normal(name, mean, sigma, shape=shape)

    def fold(self, step, first, *sequences):
        def turned(*arguments):
            return step(arguments[-1], *arguments[:-1])

        tensors = [pt.as_tensor(one) for one in sequences]
        return pytensor.scan(turned, tensors, [first], return_updates=False)[-1]

    def observe(self, family, data, *settings):
        getattr(pm, family)("data", *settings, observed=data)

    def observe_logits(self, data, logits):
        pm.Bernoulli("data", logit_p=logits, observed=data.astype(int))


def prepare(case, variants):
    with pm.Model() as model:
        peer_models.declare(Calls(), case)
    compiled = nutpie.compile_pymc_model(model)

    def run(variant, seed):
        trace = nutpie.sample(
            compiled, chains=4, cores=1, seed=seed, adaptation=variant, progress_bar=False
        )
        kept = int(trace["sample_stats"]["n_steps"].sum())
        warmup = int(trace["warmup_sample_stats"]["n_steps"].sum())
        facts = {"tuning": warmup / (warmup + kept), "evaluations": warmup + kept}
        return peer_models.in_our_order(case, trace["posterior"]), facts

    return run
