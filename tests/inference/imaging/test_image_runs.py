"""What a user can do with the run of an image, and what is refused."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from image_contest import scenes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator
from support import kinds

import bayesinv as bi
from bayesinv import likelihoods, priors
from bayesinv.inference.imaging.model import image_model

SHAPE = (10, 12)
SIZE = 120
TRUTH = scenes.blocks(12)[:10]
DATA = np.random.default_rng(0).normal(TRUTH, 0.1)
EDGES = priors.TotalVariation(SHAPE, scale=0.2)


def noisy(forward=None, prior=EDGES, data=DATA):
    forward = sparse.eye_array(SIZE) if forward is None else forward
    return bi.Problem(likelihoods.Gaussian(forward, data, sigma=0.1), {"x": prior})


@functools.cache
def solved():
    return noisy().solve(ess=100, seed=1)


def test_the_draws_do_not_depend_on_the_number_of_threads():
    assert solved().method == "hmc" and solved().trusted
    assert_array_equal(noisy().solve(ess=100, seed=1, workers=3)["x"], solved()["x"])


def test_a_longer_run_stores_no_more_draws_and_agrees_with_those_that_it_has():
    short = noisy().solve(ess=100, seed=1)
    longer = short.extend(ess=1500)
    assert longer.trusted and longer.ess("x").min() >= 1500 and longer.thin > short.thin
    assert len(longer["x"]) <= 4 * 400
    total = longer.derive(lambda x: x[2:6, 2:6].sum())
    assert abs(total.mean() - longer.mean("x")[2:6, 2:6].sum()) < 0.3 * total.std()
    stored = np.quantile(longer["x"], [0.25, 0.75], axis=0)
    assert_allclose(longer.interval("x", 0.5), stored, atol=0.4 * longer.std("x").max())


def test_the_mode_is_the_map():
    assert_allclose(solved().modes[0]["x"], noisy().map()["x"], atol=0.005)


def test_the_picture_has_the_data_the_map_the_mean_the_widths_and_a_cut():
    figure = solved().plot()
    shown = {ax.get_title(): ax.images[0].get_array() for ax in figure.axes if ax.images}
    lower, upper = solved().interval("x")
    assert_allclose(shown["data"], DATA)
    assert_allclose(shown["x: MAP"], solved().modes[0]["x"])
    assert_allclose(shown["x: mean"], solved().mean("x"))
    assert_allclose(shown["x: width of the 95% interval"], upper - lower)
    (cut,) = (ax for ax in figure.axes if ax.get_ylabel().startswith("x along row"))
    assert_allclose(cut.lines[0].get_ydata(), solved().mean("x")[int(cut.get_ylabel().split()[-1])])
    plt.close(figure)


def test_a_posterior_can_be_pickled():
    assert repr(pickle.loads(pickle.dumps(solved()))) == repr(solved())


def test_a_checkpoint_holds_the_result(tmp_path):
    first = noisy().solve(ess=100, seed=1, checkpoint=tmp_path / "run")
    assert_array_equal(bi.load(tmp_path / "run")["x"], first["x"])


@pytest.mark.parametrize("limit", [100, 1000, 4000])
def test_a_small_budget_is_kept_and_the_result_is_not_trusted(limit):
    with pytest.warns(bi.UntrustedWarning):
        posterior = noisy().solve(seed=1, max_evaluations=limit)
    assert posterior.evaluations <= limit and "ess" in kinds(posterior)
    assert np.isfinite(posterior.interval("x")).all() and "not trusted" in repr(posterior).lower()


@pytest.mark.parametrize("calls", [300, 1500])
def test_an_interrupted_run_is_kept_and_can_be_extended(calls):
    countdown = iter(range(calls, -(10**9), -1))

    def seen(image):
        if next(countdown) == 0:
            raise KeyboardInterrupt
        return image

    with pytest.warns(bi.UntrustedWarning):
        stopped = noisy(LinearOperator((SIZE, SIZE), seen, np.copy, dtype=float)).solve(seed=1)
    assert "interrupted" in kinds(stopped)
    assert stopped.extend(ess=100).trusted


@pytest.mark.parametrize(
    "forward",
    [lambda x: x + 1e-3 * x**2, lambda x: np.minimum(x, 3.0), lambda x: np.maximum(x, 0.0)],
)
def test_a_model_that_is_not_quite_linear_is_not_taken_for_one(forward):
    assert image_model(noisy(forward).graph) is None
    with pytest.raises(bi.InputError, match="linear in"):
        noisy(forward).solve("hmc")


def test_a_function_with_a_background_is_taken_apart():
    gains = np.random.default_rng(0).uniform(1, 2, SHAPE)
    (seen,) = image_model(noisy(lambda x: gains * np.cumsum(x, axis=1) + TRUTH).graph).sensings
    assert_allclose(seen.offset, TRUTH.ravel(), atol=1e-9)
    assert_allclose(seen.product.apply(DATA.ravel()), np.ravel(gains * np.cumsum(DATA, axis=1)))


def test_a_wrong_adjoint_inside_a_function_is_refused():
    mixing = np.random.default_rng(0).normal(size=(SIZE, SIZE))
    wrong = LinearOperator((SIZE, SIZE), mixing.dot, mixing.dot, dtype=float)
    with pytest.raises(bi.InputError, match="not the adjoint"):
        noisy(lambda x: (wrong @ x.ravel()).reshape(SHAPE) + 1).map()


def test_a_level_that_neither_prior_nor_data_hold_is_refused():
    with pytest.raises(bi.InputError, match="improper"):
        noisy(lambda x: x - ndimage.uniform_filter(x, 3)).solve()


def test_counts_are_compared_with_weighted_least_squares(seed):
    counts = np.random.default_rng(0).poisson(40 * TRUTH + 3)
    prior = {"x": priors.TotalVariation(SHAPE, scale=6)}
    problem = bi.Problem(likelihoods.Poisson(lambda x: x + 3, counts), prior)
    compared = problem.compare(40 * TRUTH, posterior=problem.solve(ess=100, seed=seed))
    assert_allclose(compared["MAP"]["x"], problem.map()["x"])
    assert_allclose(compared["least_squares"]["x"], counts - 3, atol=1e-6)
    assert compared.rows["tikhonov (discrepancy)"]["misfit"] == pytest.approx(SIZE, rel=1e-3)
    assert compared.rows["MAP"]["error"] < compared.rows["least_squares"]["error"]


@pytest.mark.validation
def test_a_large_comparison_factors_nothing(seed, monkeypatch):
    side = 36
    blur = bi.operators.Convolution(np.ones((3, 3)) / 9, (side, side))
    data = np.random.default_rng(0).normal(blur @ scenes.blocks(side), 0.05)
    prior = {
        "x": priors.TotalVariation((side, side), scale="b", lower=-1),
        "b": priors.LogUniform(1e-3, 1),
    }
    monkeypatch.delattr(bi.linear.System, "_dense")
    problem = bi.Problem(likelihoods.Gaussian(blur, data, sigma=0.05), prior)
    compared = problem.compare(scenes.blocks(side), posterior=problem.solve(ess=100, seed=seed))
    assert list(compared) == ["MAP", "tikhonov (discrepancy)", "lsqr (discrepancy)"]
    errors = compared.summary()["error"]
    assert errors.idxmin() == "MAP" and compared.summary()["trusted"].all()
