"""Each rule against its definition, worked out by brute force with no SVD."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import kinds

import bayesinv as bi
from bayesinv.linear import System, differences
from bayesinv.models.deconvolution import blur

RULES = ["gcv", "loo", "lcurve", "discrepancy", "upre", "ncp", "evidence"]
SIGMA = 0.02


def blurred(rows=slice(None), seed=3, size=40):
    G, t = blur(size, size / 20)[rows], np.linspace(0, 1, size)
    truth = np.exp(-(((t - 0.4) / 0.12) ** 2)) + 0.3 * t
    return G, G @ truth + np.random.default_rng(seed).normal(0, SIGMA, len(G)), truth


def definition(rule, A, b, L):
    def fit(strength, rows=slice(None)):
        return np.linalg.solve(A[rows].T @ A[rows] + strength**2 * L.T @ L, A[rows].T)

    def lengths(strength):
        x = fit(strength) @ b
        return np.log([np.linalg.norm(b - A @ x), np.linalg.norm(L @ x)])

    def score(strength):
        n, H = len(b), A @ fit(strength)
        r = b - H @ b
        if rule == "loo":
            others = ~np.eye(n, dtype=bool)
            return sum((b[i] - A[i] @ fit(strength, o) @ b[o]) ** 2 for i, o in enumerate(others))
        if rule == "lcurve":
            before, at, after = (lengths(strength * np.exp(h)) for h in (-3e-3, 0, 3e-3))
            (dx, dy), (ddx, ddy) = (after - before) / 2, after - 2 * at + before
            return -(dx * ddy - dy * ddx) / np.hypot(dx, dy) ** 3
        if rule == "ncp":
            power = np.cumsum(np.abs(np.fft.fft(r)[1 : n // 2 + 1]) ** 2)
            return np.linalg.norm(power / power[-1] - np.arange(1, n // 2 + 1) / (n // 2))
        if rule == "evidence":
            volume = np.linalg.slogdet(A.T @ A + strength**2 * L.T @ L)[1]
            return b @ r + volume - 2 * len(L) * np.log(strength)
        return {
            "gcv": r @ r / (n - H.trace()) ** 2,
            "upre": r @ r + 2 * H.trace(),
            "discrepancy": (r @ r - n) ** 2,
        }[rule]

    return score


def minimiser(score):
    logs = np.linspace(np.log(0.3), np.log(500), 30)
    best = logs[np.argmin([score(np.exp(one)) for one in logs])]
    found = optimize.minimize_scalar(lambda t: score(np.exp(t)), bounds=(best - 0.3, best + 0.3))
    return np.exp(found.x)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("order", "rows"), [(0, range(40)), (2, range(40)), (1, [*range(40)] * 2)])
def test_rule_meets_its_definition(rule, order, rows):
    (G, d, _), L = blurred(list(rows)), differences(40, order).toarray()
    solution = System(G, d, sigma=SIGMA, roughening=L).solve(rule=rule)
    expected = minimiser(definition(rule, G / SIGMA, d / SIGMA, L))
    assert solution.strength == pytest.approx(expected, rel=1e-3)
    assert solution.rule == rule


def test_evidence_with_unknown_noise_maximises_over_both_scales():
    G, d, _ = blurred(slice(0, None, 2))

    def cost(logs):
        noise, prior = np.exp(logs)
        return -stats.multivariate_normal(cov=noise**2 * np.eye(20) + prior**2 * G @ G.T).logpdf(d)

    noise, prior = np.exp(optimize.minimize(cost, [-3, -1], method="Nelder-Mead", tol=1e-9).x)
    assert System(G, d).solve(rule="evidence").strength == pytest.approx(noise / prior, rel=1e-4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("data_unit", "model_unit"), [(1e-20, 1e20), (1e20, 1e-20), (1e20, 1e20)])
def test_units_do_not_matter(rule, data_unit, model_unit):
    (G, d, _), L = blurred(), differences(40, 2)
    plain = System(G, d, sigma=SIGMA, roughening=L).solve(rule=rule)
    G, d = G * data_unit / model_unit, d * data_unit
    scaled = System(G, d, sigma=SIGMA * data_unit, roughening=L).solve(rule=rule)
    np.testing.assert_allclose(scaled.x / model_unit, plain.x, atol=1e-6)


def test_precise_data_have_their_strength_far_below_the_spectrum():
    rng = np.random.default_rng(0)
    G, truth = rng.standard_normal((60, 30)), rng.standard_normal(30)
    system = System(G, G @ truth + 1e-6 * rng.standard_normal(60), sigma=1e-6)
    assert system.solve(rule="evidence").strength == pytest.approx(np.mean(truth**2) ** -0.5, 1e-3)


@pytest.mark.parametrize("method", ["tikhonov", "tsvd", "lsqr"])
@pytest.mark.parametrize("sigma", [1e-5, 100])
def test_a_wrong_noise_level_is_reported(method, sigma):
    G, d, _ = blurred([*range(40)] * 2)
    with pytest.warns(bi.UntrustedWarning, match="No strength meets the discrepancy rule"):
        assert not System(G, d, sigma=sigma).solve(method, rule="discrepancy").trusted


@pytest.mark.parametrize("method", ["tikhonov", "tsvd"])
def test_a_well_posed_problem_has_no_corner(method):
    rng = np.random.default_rng(1)
    with pytest.warns(bi.UntrustedWarning, match="no corner"):
        System(np.diag(np.linspace(1, 2, 30)), 1 + rng.random(30)).solve(method, rule="lcurve")


def test_optima_at_either_end_are_reported():
    G, _, truth = blurred()
    with pytest.warns(bi.UntrustedWarning, match="strong end"):
        System(G, (-1.0) ** np.arange(40), sigma=1.5).solve(rule="upre")
    tall = np.random.default_rng(0).standard_normal((50, 40))
    exact = System(tall, tall @ truth).solve()
    assert exact.trusted and kinds(exact) == {"range"}
    np.testing.assert_allclose(exact.x, truth, atol=1e-9)
    with pytest.warns(bi.UntrustedWarning, match="every strength gives the same"):
        assert not System(G, np.zeros(40)).solve().x.any()


@pytest.mark.filterwarnings("ignore::bayesinv.UntrustedWarning")
@pytest.mark.parametrize("method", ["tikhonov", "tsvd"])
def test_spurious_minima_of_gcv_are_passed_over(method, seed):
    errors, passed_over = [], 0
    for trial in range(60):
        G, d, truth = blurred(seed=1000 * seed + trial)
        solution = System(G, d, roughening=differences(40)).solve(method)
        errors += [np.std(solution.x - truth)] * solution.trusted
        passed_over += "minima" in kinds(solution)
    assert passed_over and len(errors) > 55 and max(errors) < 1


def test_curves_are_those_of_the_estimates():
    G, d, _ = blurred()
    system = System(G, d, sigma=SIGMA, roughening=differences(40))
    for method, index in (("tikhonov", 120), ("tsvd", 9)):
        curves = system.solve(method).curves
        one = system.solve(method, strength=curves.strengths[index])
        gcv = 40 * one.misfit / (40 - one.data_resolution.trace()) ** 2
        along = [getattr(curves, key)[index] for key in ("misfit", "roughness", "dof", "gcv")]
        np.testing.assert_allclose(along, [one.misfit, one.roughness, one.dof, gcv], rtol=1e-7)


@pytest.mark.parametrize("rule", ["discrepancy", "upre"])
def test_rules_that_need_the_noise_say_so(rule):
    with pytest.raises(bi.InputError, match="needs the noise level"):
        System(*blurred()[:2]).solve(rule=rule)
