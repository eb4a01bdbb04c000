"""The draws of an image are of the declared posterior."""

import numpy as np
import pytest
from image_contest import scenes
from scipy import sparse
from support import assert_mean

import bayesinv as bi
from bayesinv import likelihoods, priors

WORST_PIXEL = 5.5  # Monte Carlo errors, for the worst of some hundreds of comparisons.


def blurred(side, prior, noise, unit=1.0, offset=0.0, **scales):
    line = sparse.diags_array([0.2, 0.6, 0.2], offsets=[-1, 0, 1], shape=(side, side))
    blur = sparse.kron(line, line, "csr")
    data = np.random.default_rng(0).normal(blur @ (scenes.blocks(side).ravel() + offset), noise)
    sigma = "s" if "s" in scales else unit * noise
    return bi.Problem(likelihoods.Gaussian(blur, unit * data, sigma=sigma), {"x": prior, **scales})


def assert_same_posterior(sampled, exact):
    assert sampled.method == "hmc" and sampled.trusted
    for name in exact:
        sd = exact.std(name)
        error = 1 / np.sqrt(sampled.ess(name))
        assert np.all(np.abs(sampled.mean(name) - exact.mean(name)) < WORST_PIXEL * error * sd)
        for level in (0.05, 0.95):
            # The exact share of the mass below the sampled quantile must be near to the level.
            slack = WORST_PIXEL * np.sqrt(level * (1 - level)) * np.max(error)
            low, high = exact.quantile(
                name, np.clip([level - slack, level + slack], 1e-4, 1 - 1e-4)
            )
            found = sampled.quantile(name, level)
            assert np.all((low < found) & (found < high))
    assert abs(np.mean(sampled.std("x") / exact.std("x")) - 1) < 0.02


@pytest.mark.parametrize(("unit", "offset"), [(1.0, 0.0), (1e-20, 0.0), (1e20, 1e5)])
def test_a_gaussian_image_has_its_closed_form_in_any_units(unit, offset, seed):
    problem = blurred(10, priors.Smoothness((10, 10), sigma=0.3 * unit), 0.1, unit, offset)
    assert_same_posterior(problem.solve("hmc", seed=seed), problem.solve())


@pytest.mark.validation
@pytest.mark.parametrize("noise", [0.05, 3.0])
def test_unknown_scales_match_quadrature_even_where_the_data_say_little(noise, seed):
    scales = {"b": priors.LogUniform(0.003, 3), "s": priors.LogUniform(0.02, 10)}
    problem = blurred(10, priors.Smoothness((10, 10), sigma="b"), noise, **scales)
    assert_same_posterior(problem.solve("hmc", seed=seed), problem.solve())


def _differences(image):
    return [np.diff(image, axis=axis) for axis in (-2, -1)]


@pytest.mark.validation
@pytest.mark.parametrize("case", ["edges", "counts", "bounded, with unknown scales"])
def test_the_virial_identity_holds_at_four_thousand_pixels(case, seed):
    """The mean of (x - c) . grad U is the number of pixels. With a bound, c must lie on it."""
    side = 64
    shape = (side, side)
    line = scenes.line_blur(side)
    blur = bi.operators.Convolution(np.outer(scenes.line_kernel(), scenes.line_kernel()), shape)
    data = scenes.picture("counts" if case == "counts" else "edges", side)
    if case == "counts":
        seen = likelihoods.Poisson(lambda x: blur @ x + scenes.BACKGROUND, data)
        prior = {"x": priors.Smoothness(shape, sigma=scenes.LOG_STEP, log=True)}
    elif case == "edges":
        seen = likelihoods.Gaussian(blur, data, sigma=scenes.NOISE)
        prior = {"x": priors.TotalVariation(shape, scale=scenes.EDGE_SCALE)}
    else:
        seen = likelihoods.Gaussian(blur, data, sigma="s")
        prior = {"x": priors.TotalVariation(shape, scale="b", lower=0)}
        prior |= {"b": priors.LogUniform(1e-3, 1), "s": priors.LogUniform(1e-3, 1)}
    posterior = bi.Problem(seen, prior).solve(ess=200, seed=seed)
    assert posterior.method == "hmc" and posterior.trusted
    images = posterior.chains("x")
    predicted = line @ images @ line.T

    def total(values):
        return values.sum(axis=(-2, -1))

    if case == "counts":
        logs = np.log(images)
        away = logs - np.log(scenes.glow(side))
        slopes = 1 - data / (predicted + scenes.BACKGROUND)
        virial = total(slopes * (line @ (images * away) @ line.T))
        for steps, moved in zip(_differences(logs), _differences(away)):
            virial += total(steps * moved) / scenes.LOG_STEP**2
    else:
        known = case == "edges"
        away = images - scenes.blocks(side) if known else images
        noise = scenes.NOISE if known else posterior.chains("s")
        scale = scenes.EDGE_SCALE if known else posterior.chains("b")
        virial = total((predicted - data) * (line @ away @ line.T)) / noise**2
        for steps, moved in zip(_differences(images), _differences(away)):
            virial += total(np.sign(steps) * moved) / scale
    assert_mean(virial, side**2)
    assert bi.diagnostics.mcse(virial) < 0.02 * side**2
