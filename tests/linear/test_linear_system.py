import itertools

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr
from support import kinds

import bayesinv as bi
from bayesinv.linear import IntegralEquation, System, differences, gauss_newton
from bayesinv.models import deconvolution

close = np.testing.assert_allclose
ITERATIONS = ["cgls", "lsqr", "steepest_descent", "landweber", "sirt"]


def random(*shape, seed=0, imaginary=False):
    parts = np.random.default_rng([seed, *shape]).standard_normal((2, *shape))
    return parts[0] + 1j * parts[1] if imaginary else parts[0]


def stacked(G, d, L, strength, reference=0):
    L = L.toarray() if sparse.issparse(L) else L
    right = np.r_[d, strength * L @ (reference + np.zeros(G.shape[1]))]
    return linalg.lstsq(np.r_[G, strength * L], right)[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("imaginary", list(itertools.product([False, True], repeat=2)))
@pytest.mark.parametrize("rows", [7, 20])
def test_every_form_real_or_complex(form, imaginary, rows):
    G, d = random(rows, 12, imaginary=imaginary[0]), random(rows, imaginary=imaginary[1])
    L, reference, sigma = differences(12, 2), random(12), np.linspace(1, 2, rows)
    system = System(form(G), d, sigma=sigma, roughening=L, reference=reference)
    solution = system.solve(strength=0.7)
    close(solution.x, stacked(G / sigma[:, None], d / sigma, L, 0.7, reference), atol=1e-11)
    close(reference + solution.inverse @ (d - G @ reference), solution.x, atol=1e-11)
    limit = system.solve("generalized_inverse").x
    for method in ("cgls", "lsqr"):
        close(system.solve(method, strength=200).x, limit, atol=1e-8)
    close(G @ system.model_null_space, 0, atol=1e-12)
    close(system.data_null_space.conj().T @ G, 0, atol=1e-12)


def test_truncated_gsvd_follows_the_generalized_eigenvectors():
    G, d, L = random(15, 8), random(15), differences(8).toarray()
    values, vectors = linalg.eigh(L.T @ L, G.T @ G)
    system, kept = System(G, d, roughening=L), vectors[:, :4]
    close(system.singular_values, values[1:] ** -0.5)
    close(system.solve("tsvd", strength=3).x, kept @ kept.T @ G.T @ d)
    close(system.picard.coefficients, np.abs(vectors.T @ G.T @ d)[1:])


def test_least_squares_ignores_the_units_of_each_unknown():
    G, d, units = random(20, 4), random(20), np.array([1e-20, 1, 1e5, 1e20])
    system = System(G / units, d)
    close(system.solve("least_squares").x / units, linalg.lstsq(G, d)[0])
    assert system.problem_class == "overdetermined"


def test_an_inverse_decided_by_rounding_is_not_trusted():
    with pytest.warns(bi.UntrustedWarning, match="rounding decides"):
        System(linalg.hilbert(30), random(30)).solve("generalized_inverse")


def test_minimum_error_filter_beats_its_neighbours():
    G, truth = deconvolution.blur(30, 2), np.sin(np.arange(30) / 4)
    system = System(G, G @ truth + 0.05 * random(30), sigma=0.05)

    def expected_error(one):
        bias = one.model_resolution @ truth - truth
        return bias @ bias + one.propagated_covariance.trace()

    best = system.minimum_error(signal=truth)
    rivals = [system.filtered(best.filter_factors * factor) for factor in (0.99, 1.01)]
    assert expected_error(best) < min(map(expected_error, [*rivals, system.solve()]))
    with pytest.warns(bi.UntrustedWarning, match="no larger than the noise"):
        system.minimum_error()


@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
@pytest.mark.parametrize("with_equality", [False, True])
def test_bounds_match_a_search_of_every_active_set(unit, with_equality):
    G, d, L = random(9, 5), 3 * random(9), differences(5).toarray()
    M, c, best = np.r_[G, 0.5 * L], np.r_[d, np.zeros(4)], (np.inf, None)
    for pins in itertools.product([None, 0.0, 0.4], repeat=5):
        pinned = [i for i, pin in enumerate(pins) if pin is not None]
        F = np.r_[np.eye(5)[pinned], np.ones((int(with_equality), 5))]
        h = np.r_[[pins[i] for i in pinned], [1.0] * with_equality]
        kkt = np.block([[M.T @ M, F.T], [F, np.zeros((len(F), len(F)))]])
        x = linalg.lstsq(kkt, np.r_[M.T @ c, h])[0][:5]
        if np.allclose(F @ x, h) and np.all(np.abs(x - 0.2) <= 0.2 + 1e-12):
            best = min(best, (np.linalg.norm(M @ x - c), x), key=lambda pair: pair[0])
    solution = System(G / unit, d, roughening=L).solve(
        strength=0.5 / unit,
        lower=0,
        upper=0.4 * unit,
        equal=(np.ones((1, 5)), [unit]) if with_equality else None,
    )
    close(solution.x / unit, best[1], atol=1e-10)
    assert np.any(solution.x == 0) or np.any(solution.x == 0.4 * unit)


def test_constraints_that_cannot_hold_are_refused():
    system = System(random(6, 3), random(6))
    with pytest.raises(bi.InputError, match="No x satisfies"):
        system.solve("least_squares", lower=0, equal=([[1, 1, 1]], [-1]))
    with pytest.raises(bi.InputError, match="No x satisfies"):
        system.solve("least_squares", equal=([[1, 0, 0], [1, 0, 0]], [1, 2]))


@pytest.mark.parametrize("method", ["cgls", "lsqr"])
def test_krylov_steps_are_scipys(method):
    G, d = random(30, 20), random(30)
    close(System(G, d).solve(method, strength=4).x, lsqr(G, d, iter_lim=4)[0])


def test_simple_iterations_follow_their_formulas():
    G, d = np.abs(random(8, 5)), random(8)
    descent, sirt = np.zeros(5), np.zeros(5)
    for _ in range(3):
        slope = G.T @ (d - G @ descent)
        descent += slope * (slope @ slope) / np.sum((G @ slope) ** 2)
        sirt = np.maximum(sirt + G.T @ ((d - G @ sirt) / G.sum(axis=1)) / G.sum(axis=0), 0)
    close(System(G, d).solve("steepest_descent", strength=3).x, descent)
    close(System(G, d).solve("sirt", strength=3, lower=0).x, sirt)


@pytest.mark.parametrize("method", ITERATIONS)
@pytest.mark.parametrize("rule", ["gcv", "lcurve", "discrepancy", "upre", "ncp"])
def test_early_stopping_recovers_the_signal(method, rule):
    record, truth = deconvolution.synthetic()
    sigma = 0.01 if rule in ("discrepancy", "upre") else None
    G, L = deconvolution.blur(128, 4), differences(128, 2)
    solution = System(G, record, sigma=sigma, roughening=L).solve(method, rule=rule)
    assert np.std(solution.x - truth) < 0.025


def test_measured_freedom_of_a_linear_iteration_is_its_trace():
    G, (record, _) = deconvolution.blur(128, 4), deconvolution.synthetic()
    solution = System(G, record, sigma=0.01).solve("landweber", step=1e-4)
    trace = np.sum(1 - (1 - linalg.svdvals(G) ** 2) ** solution.strength)
    assert abs(solution.dof - trace) < 4 * np.sqrt(2 * trace / 8)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_a_system_too_large_to_factor(form):
    size = 20_000
    G = sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(size, size))
    d, L = G @ np.sin(np.arange(size) / 5) + 0.1 * random(size), differences(size)
    system = System(form(G), d, sigma=0.1, roughening=L)
    normal = sparse.csc_array(100 * G.T @ G + 49 * L.T @ L)
    close(system.solve(strength=7).x, sparse.linalg.spsolve(normal, 100 * G.T @ d), atol=1e-10)
    assert system.solve(rule="discrepancy").misfit == pytest.approx(size, rel=1e-3)
    with pytest.raises(bi.InputError, match=r"too large to factor.*cgls"):
        system.solve()


def test_jumping_forgets_its_start_and_creeping_does_not():
    G = np.abs(random(3, 6))

    def run(start, **options):
        return gauss_newton(
            lambda x: G @ np.exp(x), G.sum(axis=1) * 2, start, strength=0.3, **options
        )

    starts = np.zeros(6), np.linspace(-0.5, 1, 6)
    first, second = (run(start).x for start in starts)
    close(first, second, atol=1e-5)
    close(np.exp(first) * (G.T @ (G.sum(axis=1) * 2 - G @ np.exp(first))), 0.09 * first, atol=1e-5)
    first, second = (run(start, creeping=True) for start in starts)
    assert max(first.misfit, second.misfit) < 1e-15 and np.abs(first.x - second.x).max() > 0.1
    assert 0.01 < run(starts[0], creeping=True, sigma=0.1).misfit <= 3


def test_gauss_newton_reports_a_vanishing_jacobian_and_a_missing_root():
    with pytest.warns(bi.UntrustedWarning, match="rank 0"):
        gauss_newton(lambda m: 2 * m**3, 16, 0, "least_squares", jacobian=lambda m: 6 * m**2)
    with pytest.warns(bi.UntrustedWarning):
        assert kinds(gauss_newton(lambda m: m**2, -4, 1, "least_squares")) & {"convergence", "rank"}
    with pytest.raises(bi.InputError, match="jacobian does not match"):
        gauss_newton(lambda m: m**2, 4, 1, "least_squares", jacobian=lambda m: m)


@pytest.mark.parametrize(
    ("rule", "error"),
    [("midpoint", 1e-3), ("trapezoid", 2e-3), ("simpson", 1e-5), ("gauss", 1e-13)],
)
def test_quadrature(rule, error):
    t = np.array([0.5, 1.0])
    G, x = IntegralEquation(lambda t, x: np.exp(t * x), (1, 2), at=t).quadrature(21, rule)
    close(G @ np.exp(x), (np.exp(2 * t + 2) - np.exp(t + 1)) / (t + 1), rtol=error)


def test_kernels_with_jumps_and_singular_ends():
    depths = np.random.default_rng(0).random(40)
    borehole = IntegralEquation(lambda z, x: x < z, (0, 1), at=depths)
    close(borehole.gram, np.minimum.outer(depths, depths), atol=1e-9)
    close(IntegralEquation([lambda x: x**-0.5], (0, 1)).apply(np.ones_like), 2, rtol=1e-6)
    with pytest.raises(bi.InputError, match="does not converge"):
        IntegralEquation([lambda x: 1 / x], (0, 1)).apply(np.ones_like)


def test_the_tradeoff_buys_variance_with_spread():
    moments = IntegralEquation(lambda p, x: x**p, (0, 1), at=range(6))
    sharp, steady = (moments.averaging_kernel(0.5, tradeoff=weight) for weight in (0, 1e-3))
    assert sharp.spread < steady.spread and sharp.variance > steady.variance
    x = (np.arange(2000) + 0.5) / 2000
    close([steady(x).mean(), steady.area], 1, rtol=1e-5)


EYE, ONES = np.eye(3), np.ones(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: System(EYE, np.ones((3, 1))), r"\(3, 1\), but \(3,\)"),
        (lambda: System(EYE, [1, np.nan, 1j]), "position 1"),
        (lambda: System(EYE, ONES, sigma=1, cov=EYE), "not both"),
        (lambda: System(EYE, ONES, sigma=0), "positive"),
        (lambda: System(EYE, ONES, roughening=np.eye(4)), "3 unknowns"),
        (lambda: System(EYE, ONES, sigm=1), "Did you mean 'sigma'"),
        (lambda: System(LinearOperator((3, 3), np.cumsum, np.cumsum), ONES), "not the adjoint"),
        (lambda: System(LinearOperator((3, 3), np.cumsum), ONES), "no rmatvec"),
        (lambda: System(EYE, ONES).solve("tikonov"), "Did you mean 'tikhonov'"),
        (lambda: System(EYE, ONES).solve(strength=-1), "zero or more"),
        (lambda: System(EYE, ONES).solve(strength=1, rule="lcurve"), "not both"),
        (lambda: System(EYE, ONES).solve("tsvd", strength=0.5), "singular values to keep"),
        (lambda: System(EYE, ONES).solve("tsvd", strength=4), "only 3"),
        (lambda: System(EYE, ONES).solve("tsvd", rule="evidence"), "does not apply"),
        (lambda: System(EYE, ONES).solve("tsvd", lower=0), "not for tsvd"),
        (lambda: System(EYE, ONES).solve("least_squares", strength=1), "no strength"),
        (lambda: System(EYE, 1j * ONES).solve(lower=0), "Complex"),
        (lambda: System(EYE, ONES).solve("cgls", strength=1).inverse, "no inverse matrix"),
        (lambda: System(EYE, ONES).solve(strength=1).propagated_std, "unit_covariance"),
        (lambda: System([[1, -1, 0]], [1], roughening=differences(3)).solve(), "Neither the data"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bi.InputError, match=message):
        call()
