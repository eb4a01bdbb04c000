"""Posteriors of many unknowns against exact answers, and how their runs go on, stop and fail."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, special
from support import assert_mean, assert_moments, kinds

import bayesinv as bi
from bayesinv import likelihoods as L
from bayesinv import priors as P

pytestmark = pytest.mark.validation

SIZE = 30
GRID = np.linspace(0, 1, SIZE)
BLUR = np.exp(-((np.linspace(0, 1, 20)[:, None] - GRID) ** 2) / 0.01) / 4
DATA = BLUR @ np.sin(5 * GRID) + 0.05 * np.cos(np.arange(20.0) ** 2)
SMOOTH = P.Smoothness(SIZE, sigma=0.3, boundary="zero")
untrusted = pytest.mark.filterwarnings("ignore::bayesinv.UntrustedWarning")


def blurred(x):
    return BLUR @ x


def bent(x):
    return BLUR @ np.sinh(x)


def bent_adjoint(x, weights):
    return weights @ BLUR * np.cosh(x)


def assert_like(posterior, exact, name="x", entries=(0, 11, 29)):
    for i in entries:
        assert_moments(posterior.chains(name)[:, :, i], exact.mean(name)[i], exact.std(name)[i])


def test_a_linear_model_written_as_a_function_matches_the_closed_form(seed):
    posterior = bi.Problem(L.Gaussian(blurred, DATA, sigma=0.05), {"x": SMOOTH}).solve(seed=seed)
    exact = bi.Problem(L.Gaussian(BLUR, DATA, sigma=0.05), {"x": SMOOTH}).solve()
    assert posterior.trusted and posterior.method == "nuts"
    assert_like(posterior, exact)
    gap = abs(posterior.log_evidence - exact.log_evidence)
    assert gap < 4.5 * posterior.log_evidence_error < 0.2


def test_unknown_scales_match_their_quadrature(seed):
    prior = {
        "x": P.Smoothness(SIZE, sigma="roughness", order=2),
        "roughness": P.LogUniform(1e-3, 1),
        "noise": P.LogUniform(1e-3, 1),
    }
    posterior = bi.Problem(L.Gaussian(blurred, DATA, sigma="noise"), prior).solve(seed=seed)
    exact = bi.Problem(L.Gaussian(BLUR, DATA, sigma="noise"), prior).solve(seed=seed)
    assert posterior.trusted and posterior.method == "nuts" != exact.method
    assert_like(posterior, exact)
    for name in ("roughness", "noise"):
        for level in (0.05, 0.5, 0.95):
            assert_mean(posterior.chains(name) < exact.quantile(name, level), level)


@pytest.mark.parametrize("noise", [0.02, 1.0, 30.0], ids=["strong", "mixed", "weak"])
def test_a_hierarchy_has_no_funnel_whatever_the_data_say(noise, seed):
    errors = noise * np.geomspace(0.2, 5, SIZE)
    y = np.hypot(1, errors) * special.ndtri((np.arange(SIZE) * 7 % SIZE + 0.5) / SIZE)
    prior = {"x": P.Gaussian(0, sigma="tau", size=SIZE), "tau": P.LogNormal(0, sigma=1.5)}
    posterior = bi.Problem(L.Gaussian(lambda x: x, y, sigma=errors), prior).solve(seed=seed)
    logs = np.linspace(-9, 6, 3001)
    variances = np.exp(2 * logs)[:, None] + errors**2
    weights = special.softmax(
        -(logs**2) / 4.5 - np.sum(y**2 / variances + np.log(variances), 1) / 2
    )
    mean = weights @ logs
    assert posterior.trusted and posterior.evaluations < 60_000
    assert_moments(np.log(posterior.chains("tau")), mean, np.sqrt(weights @ (logs - mean) ** 2))


def test_halved_steps_follow_a_funnel_that_the_model_hides(seed):
    def funnel(v, x):
        return -np.sum(x**2) * np.exp(-v) / 2 - len(x) * v / 2

    prior = {
        "v": P.Gaussian(0, sigma=1),
        "x": P.Flat(size=4),
        "rest": P.Gaussian(0, sigma=1, size=21),
    }
    likelihood = L.Custom(lambda v, x, rest: funnel(v, x) + 0 * rest[0])
    posterior = bi.Problem(likelihood, prior).solve(seed=seed, ess=4000)
    assert posterior.trusted
    assert_moments(posterior.chains("v"), 0, 1)
    assert_mean(posterior.chains("v") < -2, special.ndtr(-2))


def test_skewed_counts_match_their_gamma_posteriors(seed):
    counts = np.arange(SIZE) % 4
    prior = {"x": P.Gamma(1.5, rate=1, size=SIZE)}
    posterior = bi.Problem(L.Poisson(lambda x: 2 * x, counts), prior).solve(seed=seed)
    assert posterior.trusted and posterior.method == "nuts"
    for i in range(4):
        shape = 1.5 + counts[i]
        assert_moments(posterior.chains("x")[:, :, i], shape / 3, np.sqrt(shape) / 3)


@untrusted
@pytest.mark.parametrize("size", [SIZE, 80])
def test_a_mirror_image_is_weighed_or_the_result_is_not_trusted(size, seed):
    def squared(x):
        return np.append(x[1:], x[0] ** 2)

    data = np.append(np.zeros(size - 1), 1.0)
    prior = {"x": P.Gaussian(0, sigma=1, size=size)}
    posterior = bi.Problem(L.Gaussian(squared, data, sigma=0.05), prior).solve(seed=seed)
    if size == SIZE:
        assert posterior.trusted
        assert_mean(posterior.chains("x")[:, :, 0] > 0, 0.5)
    else:
        assert not posterior.trusted and "modes" in kinds(posterior)
        assert posterior.evaluations < 200_000


@untrusted
def test_a_late_member_of_a_hierarchy_has_its_basins_weighed_or_is_not_trusted(seed):
    def last_as_a_phase(x):
        return np.append(x[:-1], np.sin(np.pi * x[-1]))

    data = np.append(special.ndtri((np.arange(SIZE - 1) + 0.5) / (SIZE - 1)), 0.0)
    prior = {"x": P.Gaussian(0, sigma="tau", size=SIZE), "tau": P.Uniform(0.99, 1.01)}
    posterior = bi.Problem(L.Gaussian(last_as_a_phase, data, sigma=0.05), prior).solve(seed=seed)
    if posterior.trusted:
        # There is an equally narrow basin at each whole number, weighed by the prior.
        central = 1 / np.exp(-(np.arange(-9, 10) ** 2) / 2).sum()
        assert_mean(np.abs(posterior.chains("x")[:, :, -1]) < 0.5, central)
    else:
        assert {"modes", "coverage"} & set(kinds(posterior))


def test_a_period_beside_a_field_is_found(seed):
    t = np.sort(np.random.default_rng(3).uniform(0, 60, 90))

    def wave(x, frequency):
        return np.interp(t, 60 * GRID, x) + np.sin(frequency * t)

    data = wave(GRID, 4.321) + 0.2 * np.cos(np.arange(90.0) ** 2)
    prior = {"x": SMOOTH, "frequency": P.Uniform(0.5, 10)}
    posterior = bi.Problem(L.Gaussian(wave, data, sigma=0.15), prior).solve(seed=seed)
    assert posterior.trusted and abs(posterior.mean("frequency") - 4.321) < 0.005


@untrusted
def test_a_flat_direction_is_called_improper(seed):
    likelihood = L.Gaussian(lambda x: np.sinh(np.diff(x)), np.zeros(SIZE - 1), sigma=0.1)
    posterior = bi.Problem(likelihood, {"x": P.Smoothness(SIZE, sigma=1)}).solve(seed=seed)
    assert not posterior.trusted and "improper" in kinds(posterior)


@pytest.fixture(scope="module")
def problem():
    return bi.Problem(L.Gaussian(bent, DATA, sigma=0.05), {"x": SMOOTH})


@pytest.fixture(scope="module")
def taped(problem, seed):
    return problem.solve(seed=seed)


class Opaque:
    """A model that no tape can follow."""

    def __call__(self, x):
        return bent(np.frombuffer(x.tobytes()))


SUPPLIED = {
    "vector": lambda: L.Gaussian(Opaque(), DATA, sigma=0.05, adjoint=bent_adjoint),
    "dict": lambda: L.Gaussian(
        Opaque(), DATA, sigma=0.05, adjoint=lambda x, weights: {"x": bent_adjoint(x, weights)}
    ),
    "jacobian": lambda: L.Gaussian(
        Opaque(), DATA, sigma=0.05, jacobian=lambda x: BLUR * np.cosh(x)
    ),
    "gradient": lambda: L.Custom(
        lambda x: -np.sum((Opaque()(x) - DATA) ** 2) / 0.005,
        gradient=lambda x: bent_adjoint(x, (DATA - bent(x)) / 0.0025),
    ),
}


@pytest.mark.parametrize("form", SUPPLIED)
def test_the_users_own_derivatives_serve_as_a_tapes_do(form, taped, seed):
    posterior = bi.Problem(SUPPLIED[form](), {"x": SMOOTH}).solve(seed=seed + 1)
    assert posterior.trusted and posterior.method == "nuts" and posterior.evaluations < 60_000
    errors = np.hypot(posterior.mcse("x"), taped.mcse("x"))
    assert np.all(np.abs(posterior.mean("x") - taped.mean("x")) < 4.5 * errors)


@pytest.mark.parametrize(
    ("adjoint", "words"),
    [
        (lambda x, weights: weights @ BLUR, r"adjoint does not match forward: its entry for x\["),
        (lambda x, weights: weights, "adjoint returned 20 numbers, but 30 are needed"),
        (lambda x, weights: {"y": x}, "adjoint returned y, but x are needed"),
        (lambda x, w: w, "takes 'w'"),
        (BLUR, "adjoint must be a function"),
    ],
)
def test_a_wrong_adjoint_is_caught_at_declaration(adjoint, words):
    with pytest.raises(bi.InputError, match=words):
        bi.Problem(L.Gaussian(bent, DATA, sigma=0.05, adjoint=adjoint), {"x": SMOOTH})


def test_a_wrong_gradient_is_caught_at_declaration():
    with pytest.raises(bi.InputError, match="gradient does not match the log-likelihood"):
        bi.Problem(L.Custom(lambda x: -x @ x, gradient=lambda x: -x), {"x": SMOOTH})


@pytest.mark.parametrize("adjoint", [None, bent_adjoint])
def test_estimates_use_the_same_derivatives(adjoint, seed):
    problem = bi.Problem(L.Gaussian(bent, DATA, sigma=0.05, adjoint=adjoint), {"x": SMOOTH})

    def residuals(x):
        return np.append((bent(x) - DATA) / 0.05, np.diff(x, prepend=0, append=0) / 0.3)

    best = optimize.least_squares(residuals, np.zeros(SIZE), xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(problem.map(seed=seed)["x"], best, atol=1e-6)
    start = {"x": np.zeros(SIZE)}
    exact = problem.regularize(strength=3.0, start=start)
    differenced = bi.Problem(L.Gaussian(Opaque(), DATA, sigma=0.05), {"x": SMOOTH}).regularize(
        strength=3.0, start=start
    )
    np.testing.assert_allclose(exact["x"], differenced["x"], atol=1e-5)
    assert exact.evaluations < differenced.evaluations / 10


def rooted(x):
    return BLUR @ x + optimize.brentq(lambda v: v**3 + v - x[0], -9, 9)


def aliased(x):
    totals = np.arange(20) * 0.0
    view = totals[:]
    view += BLUR @ x
    return totals + BLUR @ x**3


def branching(x):
    return (
        np.array([value if value > 0 else np.sinh(value) for value in BLUR @ (x - x.mean())]) + x[0]
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [(rooted, "optimize.brentq"), (aliased, "other numbers"), (branching, "if value > 0")],
)
def test_a_model_without_a_tape_falls_back_and_is_told_why(model, words, seed):
    found = bi.Problem(L.Gaussian(model, DATA, sigma=0.05), {"x": SMOOTH}).map(seed=seed)
    (note,) = (note for note in found.notes if "has no exact derivatives" in note)
    assert words in note

    def residuals(x):
        return np.append((model(x) - DATA) / 0.05, np.diff(x, prepend=0, append=0) / 0.3)

    best = optimize.least_squares(residuals, found["x"], xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(found["x"], best, atol=1e-4)


def test_a_branch_in_the_posteriors_midst_gets_a_tape_for_each_side(seed):
    def kinked(x):
        return np.append(x[1:], x[0] if x[0] > 0 else 3 * x[0])

    prior = {"x": P.Gaussian(0, sigma=1, size=SIZE)}
    posterior = bi.Problem(L.Gaussian(kinked, np.zeros(SIZE), sigma=1), prior).solve(seed=seed)
    assert posterior.trusted and "exact gradients" in posterior.notes[0]
    assert_mean(posterior.chains("x")[:, :, 0] > 0, 2**-0.5 / (2**-0.5 + 10**-0.5))


def test_workers_give_the_same_draws(problem, taped, seed):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *args):
            self.tasks += 1
            return super().submit(*args)

    with Counting(2) as executor:
        shared = problem.solve(seed=seed, executor=executor)
    assert executor.tasks > 4
    np.testing.assert_array_equal(shared.chains("x"), taped.chains("x"))


def test_a_crashed_run_resumes_from_its_checkpoint(tmp_path, seed):
    class Failing(Opaque):
        calls = 0
        limit = np.inf

        def __call__(self, x):
            Failing.calls += 1
            if Failing.calls > Failing.limit:
                raise ConnectionError
            return super().__call__(x)

    problem = bi.Problem(
        L.Gaussian(Failing(), DATA, sigma=0.05, adjoint=bent_adjoint), {"x": SMOOTH}
    )
    whole = problem.solve(seed=seed)
    total = Failing.calls
    Failing.limit = 1.8 * total
    with pytest.raises(ConnectionError):
        problem.solve(seed=seed, checkpoint=tmp_path / "run")
    Failing.calls, Failing.limit = 0, np.inf
    resumed = problem.solve(seed=seed, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.chains("x"), whole.chains("x"))
    assert resumed.evaluations == whole.evaluations and Failing.calls < 0.8 * total


def test_a_run_can_be_extended(problem, seed):
    first = problem.solve(seed=seed, ess=400)
    longer = first.extend(ess=3000)
    assert longer.trusted and longer.ess("x").min() >= 3000


@untrusted
@pytest.mark.parametrize("limit", [1000, 5000])
def test_a_small_budget_is_kept_and_is_not_trusted(problem, limit, seed):
    posterior = problem.solve(seed=seed, max_evaluations=limit)
    assert posterior.evaluations <= limit and not posterior.trusted
    assert np.all(posterior.std("x") > 0)


def test_a_budget_too_small_for_one_fit_is_named(problem, seed):
    with pytest.raises(bi.InputError, match="max_evaluations is too few for 30 unknowns"):
        problem.solve(seed=seed, max_evaluations=150)
