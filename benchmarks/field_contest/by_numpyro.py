"""NumPyro's NUTS in double precision: four chains of 1,000 draws after 1,000 of warm-up.

Its manual advises a dense metric for correlated posteriors. The whole run is compiled as one
function, so that no compiling is counted as sampling.
"""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions
from numpyro.infer import NUTS
from numpyro.infer.util import initialize_model
from timing import cpu_seconds

from . import peer_models

CHAINS = 4
DRAWS = 1000
numpyro.enable_x64()


class Calls:
    math = jnp
    dot = staticmethod(jnp.dot)
    named = staticmethod(numpyro.deterministic)

    def normal(self, name, mean, sigma, shape=()):
        shape = (shape,) if isinstance(shape, int) else shape
        return numpyro.sample(name, distributions.Normal(mean, sigma).expand(shape))

    def log_normal(self, name, mean, sigma):
        return numpyro.sample(name, distributions.LogNormal(mean, sigma))

    def uniform(self, name, lower, upper):
        return numpyro.sample(name, distributions.Uniform(lower, upper))

    def fold(self, step, first, *sequences):
        return jax.lax.scan(lambda last, row: (step(last, *row), None), first, sequences)[0]

    def observe(self, family, data, *settings):
        numpyro.sample("data", getattr(distributions, family)(*settings), obs=data)

    def observe_logits(self, data, logits):
        numpyro.sample("data", distributions.Bernoulli(logits=logits), obs=data.astype(int))


def _compiled_chain(case, variant):
    def model():
        peer_models.declare(Calls(), case)

    def chain(key):
        start_key, run_key = jax.random.split(key)
        start, potential, constrain, _ = initialize_model(start_key, model)
        kernel = NUTS(potential_fn=potential, dense_mass=variant == "dense")

        def transition(state, _):
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps)

        first = kernel.init(run_key, DRAWS, start.z)
        points, steps = jax.lax.scan(transition, first, length=2 * DRAWS)[1]
        return jax.vmap(constrain)(jax.tree.map(lambda part: part[DRAWS:], points)), steps

    return jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()


def prepare(case, variants):
    chains = {}
    seconds = {}
    for variant in variants:
        began = cpu_seconds()
        chains[variant] = _compiled_chain(case, variant)
        seconds[variant] = cpu_seconds() - began

    def run(variant, seed):
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        draws, steps = jax.tree.map(lambda *parts: jnp.stack(parts), *map(chains[variant], keys))
        facts = {
            "tuning": float(steps[:, :DRAWS].sum() / steps.sum()),
            "evaluations": int(steps.sum()),
            "own_compilation": seconds[variant],
        }
        return peer_models.in_our_order(case, draws), facts

    return run
