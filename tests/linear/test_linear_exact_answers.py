"""Small problems whose answers were computed independently, some in extended precision."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, sparse

import bayesinv as bi
from bayesinv.linear import IntegralEquation, System, differences, gauss_newton

CASES = json.loads(Path(__file__).with_name("exact_answers.json").read_text())
PARABOLA = [np.ones_like, lambda x: x, np.square]
COSINES = [lambda x, k=k: np.cos(k * np.pi * x) for k in range(11)]


def given(name):
    return SimpleNamespace(**{key: np.array(v) for key, v in CASES[name]["given"].items()})


def check(name, unsigned=(), **found):
    """Every stored answer must be found. Columns of the `unsigned` ones may have either sign."""
    case = CASES[name]
    for key, answer in case["answers"].items():
        value = found[key]
        if isinstance(answer, list) and len(set(map(np.size, answer))) > 1:
            value, answer = np.concatenate(value), np.concatenate(answer)
        value = np.asarray(value)
        if key in unsigned:
            value = value * np.sign(np.sum(value * answer, axis=0))
        assert value.shape == np.shape(answer), key
        np.testing.assert_allclose(value, answer, case["rtol"], case["atol"], err_msg=key)


def appraisal(solution):
    system = solution.system
    U, V = system.singular_vectors
    return {
        "singular_values": system.singular_values,
        "condition_number": system.condition_number,
        "U": U,
        "V": V,
        "null_vector": system.model_null_space.ravel(),
        "P": solution.dof,
        "G_inv": solution.inverse,
        "m": solution.x,
        "d_pred": solution.predicted,
        "misfit": solution.misfit,
        "R": solution.model_resolution,
        "N": solution.data_resolution,
        "unit_cov": solution.unit_covariance,
        "size_cov": solution.unit_covariance.trace(),
        "spread_R": solution.model_spread,
        "spread_N": solution.data_spread,
    }


def fit(G, d, method="least_squares", **options):
    return System(G, d, **options).solve(method)


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    ("name", "kind", "method"),
    [
        ("square", "even-determined", "least_squares"),
        ("tall", "overdetermined", "least_squares"),
        ("wide", "underdetermined", "minimum_length"),
        ("parallel_rows", "mixed-determined", "generalized_inverse"),
        ("partly_resolved", "mixed-determined", "generalized_inverse"),
        ("three_rays_one_short", "underdetermined", "minimum_length"),
        ("three_rays", "underdetermined", "minimum_length"),
        ("four_cells", "mixed-determined", "generalized_inverse"),
        ("nearly_parallel", "even-determined", "minimum_length"),
        ("nearly_parallel_nudged", "even-determined", "least_squares"),
        ("equal_columns", "mixed-determined", "generalized_inverse"),
    ],
)
def test_generalized_inverse(name, kind, method):
    solution = fit(given(name).G, given(name).d, method)
    assert solution.system.problem_class == kind
    check(name, ("U", "V", "null_vector"), **appraisal(solution))


@pytest.mark.parametrize("name", ["one_term", "one_term_nudged"])
def test_truncation(name):
    g = given(name)
    check(name, **appraisal(System(g.G, g.d).solve("tsvd", strength=int(g.keep))))


def test_noise_gain():
    found = appraisal(fit(given("nearly_parallel_noise").G, [1, 1]))
    check("nearly_parallel_noise", ("V",), noise_gain=1 / found["singular_values"], **found)


def test_least_squares_refuses_models_that_give_the_same_data():
    g = given("four_cells_ambiguous")
    system = System(g.G, g.G @ g.models[0])
    data = [System(g.G, [0] * 4, reference=m).solve("tsvd", strength=0).predicted for m in g.models]
    check("four_cells_ambiguous", d_each_model=data, d_first_model=data[0], rank=system.rank)
    with pytest.raises(bi.InputError, match=r"not unique.*rank 3"):
        system.solve("least_squares")


@pytest.mark.parametrize("name", ["one_by_two", "two_by_two", "three_by_two"])
@pytest.mark.parametrize("method", ["cgls", "lsqr"])
def test_two_conjugate_steps_reach_the_pseudoinverse(name, method):
    system = System(given(name).A, given(name).b)
    iterated = system.solve(method, strength=2)
    check(
        name,
        singular_values=system.singular_values,
        pinv=system.solve("generalized_inverse").inverse,
        x=iterated.x,
        residual_norm=np.sqrt(iterated.misfit),
        nullity=system.model_null_space.shape[1],
    )


def test_almost_singular_matrix():
    g = given("almost_singular")
    exact, up, down = (fit(g.A, g.b + e) for e in (0, g.e, g.e * [1, -1]))
    check(
        "almost_singular",
        x=exact.x,
        x_e=up.x,
        x_flipped=down.x,
        error_norm=np.linalg.norm(up.x - exact.x),
        singular_values=exact.system.singular_values,
        cond=exact.system.condition_number,
    )


def test_symmetric_matrix():
    system = System(given("symmetric").A, [1, 1])
    V = system.singular_vectors[1]
    angle = np.degrees(np.arctan(V[1, 0] / V[0, 0]))
    found = {"eigenvalues": system.singular_values, "eigenvectors": V, "rotation_deg": angle}
    check("symmetric", ("eigenvectors",), **found)


def test_straight_lines():
    g = given("line")
    check("line", **appraisal(fit(np.c_[np.ones(3), g.z], g.y)))
    a, b = fit(np.c_[np.ones(3), g.y], g.z).x
    check("line_reversed", m=[a, b], as_y_of_z=[-a / b, 1 / b])
    g = given("proportion")
    check("proportion", w=fit(g.x[:, None], g.y).x[0])
    g = given("proportion_with_offset")
    w, b = fit(np.c_[g.x, np.ones(4)], g.y).x
    check("proportion_with_offset", w=w, b=b)


@pytest.mark.parametrize("name", ["line_both_errors", "line_unequal_errors"])
def test_line_with_errors_on_both_axes(name):
    g = given(name)
    solution = gauss_newton(
        lambda p: np.r_[p[0] + p[1] * p[2:], p[2:]],
        np.r_[g.y, g.z],
        np.r_[0, 1, g.z],
        "least_squares",
        cov=np.repeat([g.Vy, g.Vz], 3),
    )
    y, z = np.split(solution.predicted, 2)
    check(name, m=solution.x[:2], misfit=solution.misfit, y_hat=y, z_hat=z)


@pytest.mark.parametrize("name", ["pinned_line", "pinned_intercept"])
def test_exact_and_soft_constraints(name):
    g = given(name)
    exact = System(g.G, g.d).solve("least_squares", equal=(g.F, g.h))
    soft = [fit(np.r_[g.G, g.F], np.r_[g.d, g.h], cov=[1, 1, 1, 1 / w]).x for w in g.soft_weights]
    check(name, m=exact.x, multiplier=exact.multipliers[0], m_soft=soft)


def test_weights():
    g = given("unequal_noise")
    solution = fit(g.G, g.d, sigma=g.sigma)
    check("unequal_noise", m=solution.x, cov=solution.propagated_covariance)
    g = given("unequal_lengths")
    solution = fit(g.G, g.d, "minimum_length", model_cov=g.Cm, reference=g.m_prior)
    check("unequal_lengths", m=solution.x)


def test_weighted_generalized_inverse():
    g = given("weighted")
    solution = fit(g.G, g.d, "generalized_inverse", cov=g.Cd, model_cov=g.Cm)
    system, found = solution.system, appraisal(solution)
    check("whitened", singular_value=system.singular_values[0], misfit=solution.misfit)
    found["misfit"] = np.sum((g.d - solution.predicted) ** 2)
    check(
        "weighted",
        ("U_hat", "V_hat"),
        weighted_misfit=solution.misfit,
        propagated_cov=solution.propagated_covariance,
        V_hat=unit(np.c_[found["V"], system.model_null_space]),
        U_hat=unit(np.c_[found["U"], g.Cd @ system.data_null_space]),
        **found,
    )


@pytest.mark.parametrize("name", ["posterior", "posterior_inexact_theory"])
def test_posterior_covariance_beside_propagated_noise(name):
    g = given(name)
    noise = bi.likelihoods.Gaussian(g.G, g.d, cov=g.Cd + g.Cg)
    problem = bi.Problem(noise, {"m": bi.priors.Gaussian(g.m_prior, cov=g.Cm)})
    posterior, estimate = problem.solve(), problem.regularize(strength=1)
    system = System(g.G, g.d, cov=g.Cd + g.Cg, model_cov=g.Cm)
    check(
        name,
        gain=system.solve(strength=1).inverse,
        mean=estimate["m"],
        R=estimate.solution.model_resolution,
        propagated_cov=estimate.solution.propagated_covariance,
        posterior_cov=posterior.covariance(),
        log_evidence=posterior.log_evidence,
    )


@pytest.mark.parametrize("name", ["ridge", "ridge_path"])
def test_ridge(name):
    g = given(name)
    system, rows = System(g.G, g.d), []
    for weight in g.eps2.ravel():
        solution = system.solve(strength=np.sqrt(weight))
        prior = bi.priors.Gaussian(0, precision=weight * np.eye(2))
        posterior = bi.Problem(bi.likelihoods.Gaussian(g.G, g.d, sigma=1), {"m": prior}).solve()
        variances = solution.unit_covariance.trace(), posterior.covariance().trace()
        rows.append((solution.x, solution.roughness, solution.misfit, solution.dof, *variances))
    keys = "m", "m_norm_squared", "phi0", "trace_R", "total_variance", "trace_posterior_cov"
    found = {key: np.squeeze(column) for key, column in zip(keys, zip(*rows))}
    check(name, m_ls=system.solve("least_squares").x, **found)


def test_penalties_of_each_order():
    g = given("three_orders")
    systems = [System(g.G, g.d, roughening=differences(5, order)) for order in range(3)]
    found = {f"m_order{i}": one.solve(strength=g.theta).x for i, one in enumerate(systems)}
    check("three_orders", **found)


def test_tikhonov_with_a_reference_is_the_map():
    g = given("damped_is_map")
    sd, strength = g.noise_sd, vars(g)["lambda"]
    prior = bi.priors.Smoothness(4, sigma=sd / strength, mean=g.f0)
    problem = bi.Problem(bi.likelihoods.Gaussian(g.A, g.d, sigma=sd), {"f": prior})
    estimate = problem.regularize(strength=strength / sd)
    check(
        "damped_is_map",
        solution=estimate["f"],
        posterior_covariance=problem.map().covariance(),
        residual_norm=sd * np.sqrt(estimate.misfit),
        seminorm=np.sqrt(estimate.roughness),
    )


def test_filters():
    g = given("filters")
    plain = System(g.A, g.d)
    damped = System(g.A, g.d, reference=g.f0).solve(strength=vars(g)["lambda"])
    smooth = System(g.A, g.d, roughening=g.L, reference=g.f0)
    check(
        "filters",
        singular_values=plain.singular_values,
        least_squares=plain.filtered(np.ones(4)).x,
        tsvd=plain.solve("tsvd", strength=2).x,
        modified_tsvd=smooth.solve("mtsvd", strength=2).x,
        filter_factors=damped.filter_factors,
        tikhonov_identity=damped.x,
    )


def test_back_projection_and_fixed_steps():
    system = System(given("smeared").G, given("smeared").d)
    smeared, shortest = system.solve("back_projection"), system.solve("generalized_inverse").x
    check("smeared", m=smeared.x, d_pred=smeared.predicted, m_min_length=shortest)

    def path(step):
        return [system.solve("landweber", strength=k, step=step).x for k in (1, 2, 3, 4)]

    with pytest.warns(bi.UntrustedWarning, match="diverges"):
        runaway = path(1)
    limit = system.solve("landweber", strength=500).x
    found = {"jacobi": path(np.full(4, 0.5)), "quarter_step": path(0.25)}
    check("fixed_steps", unit_step=runaway, quarter_step_limit=limit, **found)


def test_sparse_products():
    g = given("three_entries")
    A = sparse.coo_array(g.A)
    image = System(A, g.y, reference=g.x).solve("cgls", strength=0).predicted
    with pytest.warns(bi.UntrustedWarning, match="diverges"):
        back = System(A, g.y).solve("landweber", strength=1, step=1).x
    check("three_entries", Ax=image, ATy=back)


@pytest.mark.parametrize(
    ("name", "factor", "power"),
    [
        ("doubling_from_zero", 2, 1),
        ("doubling_from_afar", 2, 1),
        ("cube", 2, 3),
        ("cube_from_below", 2, 3),
        ("squaring", 1, 2),
    ],
)
def test_gauss_newton_steps(name, factor, power):
    g = given(name)

    def run(start, steps):
        return gauss_newton(
            lambda m: factor * m**power,
            g.d,
            start,
            "least_squares",
            jacobian=lambda m: factor * power * m ** (power - 1),
            iterations=steps,
            line_search=False,
        )

    path = run(g.m0, int(g.n_iter)).iterates[:, 0]
    predicted = factor * path[:-1] ** power
    check(
        name,
        m_iterates=path,
        m=path[-1],
        step=np.diff(path),
        d_pred=predicted,
        residual=g.d - predicted,
        residual_squared=(g.d - predicted) ** 2,
        jacobian=factor * power * path[:-1] ** (power - 1),
    )


def test_each_start_finds_its_own_root():
    def forward(m):
        return m**4 + m[::-1] ** 2

    starts = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * [1.3, 0.9]
    roots = [gauss_newton(forward, [2, 2], start, "least_squares").x for start in starts]
    fold = np.full(2, 0.5**0.5)
    at_fold = gauss_newton(forward, forward(fold), fold, strength=1, reference=fold).system
    U, V = at_fold.singular_vectors
    s = at_fold.singular_values[: U.shape[1]]
    # Differences are good to about 1e-10, so the rank is read at that level.
    check("four_roots", solutions=roots, jacobian=U * s @ V.T, jacobian_rank=np.sum(s > 1e-8))


def test_ten_rays():
    g = given("ten_rays")
    solution = fit(g.G, np.ones(10), "generalized_inverse")
    system = solution.system
    check(
        "ten_rays",
        singular_values=system.singular_values,
        rank=system.rank,
        null_space_dim=system.model_null_space.shape[1],
        condition_truncated=system.condition_number,
        model_resolution_diag=solution.model_resolution.diagonal(),
        data_resolution_diag=solution.data_resolution.diagonal(),
        spread_model=solution.model_spread,
        spread_data=solution.data_spread,
    )


@pytest.mark.parametrize("name", ["ten_rays_block", "ten_rays_chequers"])
def test_ten_ray_images(name):
    noise = bi.likelihoods.Gaussian(sparse.csr_array(given(name).G), given(name).d, sigma=1)
    problem = bi.Problem(noise, {"image": bi.priors.Flat(size=(4, 4))})
    check(name, m_est=problem.regularize("tsvd", strength=9)["image"].ravel())


def test_coded_pulse():
    g = given("coded_pulse")
    G = linalg.toeplitz(np.eye(20)[0], np.pad(g.code, (0, 15)))
    system = System(G, G[:, 10])
    matched = system.solve("back_projection").x * np.sum(G**2, axis=0)
    damped = system.solve(strength=g.alpha).x
    check("coded_pulse", matched=matched, damped=damped, cond_G=system.condition_number)


def test_slow_instrument():
    lag = 0.5 * np.arange(200)
    system = System(np.tril(linalg.toeplitz(0.5 * lag * np.exp(-lag / 12))), lag)
    s = system.singular_values
    found = {"largest_five": s[:5], "sv_25th": s[24], "sv_199th": s[198]}
    check("slow_instrument", rank=system.rank, condition_truncated=system.condition_number, **found)


@pytest.mark.validation
def test_disc_blur_one_frequency_at_a_time():
    offset = (np.arange(256) + 128) % 256 - 128
    rows = np.fft.rfft(255 * (offset[:, None] ** 2 + offset**2 <= 5), axis=0).real
    s = np.array([System(linalg.circulant(row), row).singular_values for row in rows])
    check("disc", max_singular=s.max(), min_singular=s.min(), condition=s.max() / s.min())


def test_gaps_are_filled_with_zeros_in_either_basis():
    g = given("gaps")
    pick, waves = np.eye(8)[g.observed_index0], linalg.dft(8, "sqrtn").conj()
    check("gaps", signal=fit(pick, g.observed, "minimum_length").x)
    check("gaps", signal=waves @ fit(pick @ waves, g.observed, "minimum_length").x)


BLUR = 100 / 49 * np.exp(-0.8 * (np.linspace(0, 100, 20)[:, None] - np.linspace(0, 100, 50)) ** 2)


def one_sided(order):
    return differences(50 + order, order)[:, :50]


def test_blur_fitted_exactly():
    truth = given("blur").m_true
    plain = fit(BLUR, BLUR @ truth, "minimum_length")
    s, condition = plain.system.singular_values, plain.system.condition_number
    check("blur", d=plain.predicted, singular_values=s, cond=condition)
    for order, name in enumerate(["blur_shortest", "blur_flattest", "blur_smoothest"]):
        one = fit(BLUR, BLUR @ truth, "minimum_length", roughening=one_sided(order))
        error = np.linalg.norm(one.x - truth)
        check(name, m=one.x, norm_sq=one.roughness, Wm_norm_sq=one.roughness, error_norm=error)


def test_blur_regularized():
    g = given("blur_damped")
    data = BLUR @ g.m_true + g.noise
    system = System(BLUR, data)
    check("blur_damped", m=[system.solve(strength=mu**0.5).x for mu in g.mu])
    path = [system.solve(strength=mu**0.5) for mu in given("blur_path").mu]
    misfit, length = zip(*((one.misfit, one.roughness) for one in path))
    check("blur_path", misfit_sq=misfit, model_norm_sq=length)
    flat = System(BLUR, data, roughening=one_sided(1)).solve(strength=5**0.5)
    check("blur_flattened", m=flat.x, misfit_sq=flat.misfit, Wm_norm_sq=flat.roughness)
    noise = bi.likelihoods.Gaussian(BLUR, data, sigma=0.1)
    problem = bi.Problem(noise, {"m": bi.priors.Gaussian(0, sigma=1, size=50)})
    check("blur_matched", mu=(0.1 * problem.regularize(rule="discrepancy").strength) ** 2)


def smoothed_slope(samples, step, weight):
    raw = np.diff(samples) / step
    system = System(sparse.eye_array(len(raw)), raw, roughening=differences(len(raw)))
    return system.solve(strength=np.sqrt(weight) / step).x


def test_slope_of_noisy_samples():
    g, t = given("slope"), 0.01 * np.arange(101)
    slopes = [smoothed_slope(t + np.sin(t) + g.noise, 0.01, weight) for weight in g.alpha]
    errors = [rms(slope - 1 - np.cos(t[:-1])) for slope in slopes]
    check("slope", rms_error=errors, v_alpha_0p01=slopes[2])


@pytest.mark.validation
def test_growth_rate_of_a_rounded_balance():
    raw, smooth = [], []
    for count in given("growth_rate").M:
        t = np.linspace(0, 5, count + 1)
        balance, rate = (
            np.round(100 * np.exp(0.1 * (1 + 2 * t - np.cos(t))), 2),
            0.2 + np.sin(t) / 10,
        )
        raw.append(rms(np.diff(balance) / t[1] / balance[:-1] - rate[:-1]))
        smooth.append(rms(smoothed_slope(balance, t[1], 0.01) / balance[:-1] - rate[:-1]))
    check("growth_rate", rms_raw=raw, rms_regularised=smooth)


def test_discrete_averages():
    solution = System(given("window_averages").G, np.ones(3)).backus_gilbert()
    R, index = solution.model_resolution, np.arange(5)
    spread = np.sum(((index[:, None] - index) * R) ** 2, axis=1)
    check("window_averages", G_inv=solution.inverse, R=R, row_spread=spread)


def test_averages_of_a_function():
    box = IntegralEquation([lambda x: np.abs(x) < 0.25], (-0.7, 1))
    check("boxcar", K=box.averaging_kernel(0).spread)
    moments, noise = IntegralEquation(PARABOLA, (0, 1)), given("monomial_averages").Cd
    found = {"d": moments.apply(lambda x: 1 + x**2)}
    for letter, criterion in (("J", "delta"), ("K", "spread")):
        kernel = moments.averaging_kernel(0.5, criterion, cov=noise)
        found[f"alpha_{letter}"], found[f"variance_{letter}"] = kernel.coefficients, kernel.variance
        found[f"estimate_{letter}"] = kernel.coefficients @ found["d"]
    check("monomial_averages", K=kernel.spread, **found)


def test_density_of_a_planet_in_metres():
    g = given("planet_averages")
    R, data = float(g.radius_m), np.array([g.mass_kg, g.inertia_kg_m2])
    planet = IntegralEquation([lambda r: 4 * np.pi * r**2, lambda r: 8 / 3 * np.pi * r**4], (0, R))
    kernels = [planet.averaging_kernel(R * share) for share in g.r_over_R]

    def density(radius):
        return planet.averaging_kernel(radius).coefficients @ data

    check(
        "planet_averages",
        density_kg_m3=[one.coefficients @ data for one in kernels],
        weights_scaled=[one.coefficients * [R**3, R**5] for one in kernels],
        width_scaled=[one.spread / 12 / R for one in kernels],
        peak_density_kg_m3=max(map(density, R * np.linspace(0.46, 0.49, 301))),
        density_at_2000km_depth=density(R - 2e6),
        mean_density=g.mass_kg / planet.apply(np.ones_like)[0],
    )


def test_smallest_density_of_a_planet():
    g, planet = given("planet_delta"), IntegralEquation(lambda p, x: x**p, (0, 1), at=[2, 4])
    data = np.array([g.mass_kg / 4, 3 * g.I_over_a2_kg / 8], float) / (np.pi * g.a_m**3)
    kernels = [planet.averaging_kernel(x0, "delta") for x0 in g.x0]
    weights, areas = np.array([one.coefficients for one in kernels]), [one.area for one in kernels]
    found = {"alpha": weights, "average": weights @ data, "kernel_area": areas}
    check("planet_delta", d=data, gram=planet.gram, **found)
    for name, reference in (
        ("planet_smallest", None),
        ("planet_nearest", lambda x: 8200 - 5400 * x),
    ):
        density = planet.minimum_norm(data, reference=reference)
        check(name, c=density.coefficients, rho_surface=density(1), rho_centre=density(0))


def test_singular_functions_of_moments():
    three, ten = (IntegralEquation(lambda p, x: x**p, (0, 1), at=range(n)) for n in (3, 10))
    s, U, functions = three.singular_system
    signs = np.sign(U[0])[:, None]
    right = signs * [one.coefficients for one in functions]
    check("three_moments", singular_values=s, left_vectors=signs * U.T, right_coefficients=right)
    check("ten_moments", singular_values=ten.singular_system[0])


def test_pull_of_a_bar():
    g = given("bar_parabola")
    bar = IntegralEquation(lambda t, x: ((x - t) ** 2 + 1) ** -1.5, (0, 1), at=g.t)
    check("bar", y=bar.apply(lambda x: 2 + np.sin(x)))
    G = bar.basis(PARABOLA)
    exact, rounded = fit(G, g.y_exact), fit(G, g.y_table)
    found = {"coef_from_y_exact": exact.x, "coef_from_y_table": rounded.x}
    check("bar_parabola", design_matrix=G, cond=exact.system.condition_number, **found)
    G, y = bar.basis(COSINES), given("bar_damped").y
    system = System(G, y, sigma=1e-4)
    s = 1e-4 * system.singular_values
    check("bar_spectrum", singular_values_G=s, cond_G=system.condition_number)
    check("bar_filtered", a=system.minimum_error().x)
    slopes = np.pi / np.sqrt(2) * np.arange(11)
    free, held = (System(G, y, roughening=np.diag(w)) for w in (slopes, np.r_[1, slopes[1:]]))
    found = {"a": free.solve(strength=1e-4).x, "a_source_variant": held.solve(strength=1e-4).x}
    check("bar_damped", **found)


def test_parabola_from_its_transform():
    g = given("transform_parabola")
    transform = IntegralEquation(lambda t, x: t**3 * np.exp(-x * t), (0, 1), at=g.t)
    G, exact = transform.basis(PARABOLA), transform.apply(lambda x: 2 - np.cos(np.pi * x / 2))
    found = {"coef_from_table": fit(G, g.F_table).x, "coef_from_exact": fit(G, exact).x}
    check("transform_parabola", F_exact=exact, cond=System(G, exact).condition_number, **found)


def test_heater():
    def warmth(t, s):
        age = np.maximum(t - s, 1e-9)
        return np.exp(-1 / (4 * age)) / np.sqrt(4 * np.pi * age)

    g = given("heater_parabola")
    heater = IntegralEquation(warmth, (0, 1), at=g.t)
    check("heater", d=heater.apply(lambda s: 1 + 2 * np.sin(1.3 * s)))
    good, bad = (fit(heater.basis(PARABOLA), data) for data in (g.d_corrected, g.d_with_typo))
    condition = good.system.condition_number
    check("heater_parabola", coef_corrected=good.x, coef_with_typo=bad.x, cond=condition)


def test_parabola_from_chords():
    g = given("chords_parabola")
    # With t = z (1 - v^2), the square root's singularity goes.
    powers = [lambda v, p=p: (1 - v**2) ** p for p in range(3)]
    G = IntegralEquation(lambda z, v: 2 * np.sqrt(z), (0, 1), at=g.z).basis(powers)
    solution = fit(G * g.z[:, None] ** np.arange(3), g.g)
    check("chords_parabola", a=solution.x, sum_sq=solution.misfit)


@pytest.mark.parametrize("count", [4, 10, 20])
def test_inverse_laplace_transform(count):
    t = (np.arange(count) + 0.5) / count
    G, s = IntegralEquation(lambda t, s: np.exp(-s * t), (0, 1), at=t).quadrature(count, "cells")
    system = System(G, -2 * np.pi * np.expm1(-t) / (t**2 + 4 * np.pi**2))
    keep = np.sum(count * np.cumsum((1e-11 / system.picard.singular_values) ** 2) <= 0.1**2)
    u = system.solve("tsvd", strength=keep).x
    error = np.abs(u - np.sin(2 * np.pi * s)).max()
    check(f"transform_{count}", p=keep, u=u, max_error_at_midpoints=error)
    if count == 10:
        check("transform_spectrum", singular_values=system.singular_values)


def rates(balance, step):
    """The rates whose running sum, each on the balance before it, gives the growth."""
    return fit(step * np.tri(len(balance) - 1) * balance[:-1], balance[1:] - balance[0]).x


def test_rates_with_no_regularization():
    for name in ("yearly_rate", "quarterly_rate"):
        g = given(name)
        logarithmic = fit(g.dt * np.tri(len(g.P) - 1), np.log(g.P[1:] / g.P[0])).x
        check(name, rate=rates(g.P, g.dt), log_difference_rate=logarithmic)
    steps = given("coarse_rate").dt
    times = [np.linspace(0, 5, round(5 / step) + 1) for step in steps]
    balances = [np.round(100 * np.exp(0.08 * t + 0.035 * t**2 - t**3 / 300)) for t in times]
    check("coarse_rate", P_rounded=balances, rate=list(map(rates, balances, steps)))
    worst = np.abs(fit(np.tri(4), np.ones(4)).inverse).sum(axis=1).max()
    check("safe_step", dt=worst * given("safe_step").eps)


def test_weights_of_quadrature_rules():
    def closed(count, rule):
        return IntegralEquation([np.ones_like], (0, count - 1)).quadrature(count, rule)[0][0]

    def beyond(count):
        moments = IntegralEquation(PARABOLA[:count], (0, 1)).apply(np.ones_like)
        return fit(np.vander(np.arange(count) + 1, increasing=True).T, moments).x

    weights = [closed(2, "trapezoid"), closed(3, "simpson"), beyond(2), beyond(3)]
    check("rule_weights", weights=weights)
