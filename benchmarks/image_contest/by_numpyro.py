"""NumPyro's NUTS at its defaults: single precision, a diagonal metric, and 1,000 steps of warm-up.

The blur is written in its quickest form, as two small matrix products. Each chain is compiled as
one function, so that no compiling is counted as sampling.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import NUTS
from numpyro.infer.util import initialize_model

from . import scenes

CHAINS = 2
DRAWS = 1000


def _model(name, side):
    data = scenes.picture(name, side)
    blur = jnp.asarray(scenes.line_blur(side))
    anywhere = distributions.ImproperUniform(distributions.constraints.real, (), (side, side))

    def edges():
        image = numpyro.sample("x", anywhere)
        variation = sum(jnp.abs(jnp.diff(image, axis=axis)).sum() for axis in (0, 1))
        numpyro.factor("prior", -variation / scenes.EDGE_SCALE)
        numpyro.sample("data", distributions.Normal(blur @ image @ blur.T, scenes.NOISE), obs=data)

    def counts():
        log = numpyro.sample("x", anywhere)
        squares = sum((jnp.diff(log, axis=axis) ** 2).sum() for axis in (0, 1))
        numpyro.factor("prior", -squares / (2 * scenes.LOG_STEP**2))
        rate = blur @ jnp.exp(log) @ blur.T + scenes.BACKGROUND
        numpyro.sample("data", distributions.Poisson(rate), obs=data)

    return edges if name == "edges" else counts


def prepare(case, variants):
    model = _model(case["name"], case["side"])

    def chain(key):
        start_key, run_key = jax.random.split(key)
        start, potential, _, _ = initialize_model(start_key, model)
        kernel = NUTS(potential_fn=potential)

        def transition(state, _):
            state = kernel.sample(state, (), {})
            return state, (state.z["x"], state.num_steps)

        points, steps = jax.lax.scan(
            transition, kernel.init(run_key, DRAWS, start.z), length=2 * DRAWS
        )[1]
        return points[DRAWS:], steps

    compiled = jax.jit(chain).lower(jax.random.PRNGKey(0)).compile()

    def run(variant, seed):
        points, steps = zip(*map(compiled, jax.random.split(jax.random.PRNGKey(seed), CHAINS)))
        draws = np.array(points).reshape(CHAINS, DRAWS, -1)
        steps = np.array(steps)
        facts = {"evaluations": int(steps.sum()), "tuning": steps[:, :DRAWS].sum() / steps.sum()}
        return draws if case["name"] == "edges" else np.exp(draws), facts

    return run
