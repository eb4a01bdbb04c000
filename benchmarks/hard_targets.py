"""Hard posteriors whose answers are known without any Markov chain.

Each target returns a problem and its truth: independent draws by name, from a formula or from
quadrature on a fine grid. An improper target has no truth, and is right only if it is refused.
A target that is declared as `Custom` can also be had as a forward model: see `as_forward_model`.
"""

import inspect

import numpy as np
from scipy import special, stats

import bayesinv as bi
from bayesinv import likelihoods as noise
from bayesinv import priors
from bayesinv.models import diffusivity, spring

N = 400_000
TARGETS = {}

# For each `Custom` target, a round number above the greatest value of its log-likelihood.
CEILINGS = {
    "funnel_2d": 5.0,
    "funnel_10d": 100.0,
    "banana": 5.0,
    "rosenbrock_5d": 5.0,
    "cauchy_tails": 5.0,
    "hard_walls": -5.0,
    "narrow_beside_wide_5d": 15.0,
    "narrow_inside_wide_5d": 20.0,
    "minor_mode_8d": 10.0,
    "swapped_labels": 5.0,
    "egg_box": 45.0,
    "unknown_trials": 25.0,
}


def target(function):
    TARGETS[function.__name__] = function
    return function


def custom(log_likelihood, inputs=None, **prior):
    return bi.Problem(noise.Custom(log_likelihood, inputs=inputs), prior)


def as_forward_model(problem, ceiling):
    """The posterior of a `Custom` problem, declared as a model of one datum with Gaussian noise.

    The datum is 0, its sigma is 1, and the model gives r = sqrt(2 (ceiling - log-likelihood)). So
    the new log-likelihood, -r^2 / 2, differs from the old by a constant.
    """
    log_likelihood = problem.likelihood.forward
    # Arguments are matched by name and ``**kwargs`` cannot be compiled, so they are written out.
    arguments = ", ".join(inspect.signature(log_likelihood).parameters)
    residual = eval(
        f"lambda {arguments}: np.array([np.sqrt(2 * (ceiling - log_likelihood({arguments})))])",
        {"np": np, "ceiling": ceiling, "log_likelihood": log_likelihood},
    )
    likelihood = noise.Gaussian(residual, [0.0], sigma=1, inputs=problem.likelihood.inputs)
    return bi.Problem(likelihood, problem.prior)


def from_grid(rng, log_density, **axes):
    """Draws from a density tabulated at the centres of a grid's cells, or at whole numbers."""
    mesh = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    heights = log_density(*mesh)
    cells = rng.choice(heights.size, N, p=special.softmax(heights.ravel()))
    draws = {}
    for (name, axis), index in zip(axes.items(), np.unravel_index(cells, heights.shape)):
        jitter = 0 if axis.dtype.kind == "i" else (axis[1] - axis[0]) * (rng.random(N) - 0.5)
        draws[name] = axis[index] + jitter
    return draws


def cells(lower, upper, count):
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def marginal_of_amplitudes(basis, data, sigma, prior_sd):
    """log p(data) with Gaussian amplitudes integrated out; `basis` is (..., data, amplitudes)."""
    gram = np.swapaxes(basis, -1, -2) @ basis / sigma**2 + np.eye(basis.shape[-1]) / prior_sd**2
    pull = data @ basis / sigma**2
    explained = np.sum(pull * np.linalg.solve(gram, pull[..., None])[..., 0], axis=-1)
    return (explained - np.linalg.slogdet(gram)[1]) / 2


# Curved and funnel-shaped


def _funnel(rng, size):
    def neal(v, x):
        return -(v**2) / 18 - 0.5 * np.sum(x**2) * np.exp(-v) - 0.5 * len(x) * v

    v = rng.normal(0, 3, N)
    truth = {"v": v, "x": np.exp(v / 2)[:, None] * rng.normal(size=(N, size))}
    return custom(neal, v=priors.Flat(), x=priors.Flat(size=size)), truth


@target
def funnel_2d(rng):
    return _funnel(rng, 1)


@target
def funnel_10d(rng):
    return _funnel(rng, 9)


def _hierarchy(rng, y, sigma):
    def marginal(mu, tau):
        each = stats.norm.logpdf(y, mu[..., None], np.hypot(tau[..., None], sigma))
        return each.sum(axis=-1) - mu**2 / 200 - np.log1p(tau**2 / 25)

    truth = from_grid(rng, marginal, mu=cells(-40, 45, 400), tau=cells(0, 80, 1200))
    share = truth["tau"][:, None] ** 2 / (truth["tau"][:, None] ** 2 + sigma**2)
    truth["theta"] = rng.normal(share * y + (1 - share) * truth["mu"][:, None], sigma * share**0.5)
    prior = {
        "mu": priors.Gaussian(0, sigma=10),
        "tau": priors.Cauchy(0, scale=5, lower=0),
        "theta": priors.Gaussian("mu", sigma="tau", size=len(y)),
    }
    return bi.Problem(noise.Gaussian(np.eye(len(y)), y, sigma=sigma), prior), truth


@target
def hierarchy_weak_data(rng):
    return _hierarchy(rng, rng.normal(5, 10, 10), 10.0)


@target
def hierarchy_strong_data(rng):
    return _hierarchy(rng, rng.normal(5, 8, 12), 0.05)


@target
def banana(rng):
    def twisted(x, y):
        return -(x**2) / 200 - 0.5 * (y + 0.1 * x**2 - 10) ** 2

    x = rng.normal(0, 10, N)
    truth = {"x": x, "y": rng.normal(10 - 0.1 * x**2)}
    return custom(twisted, x=priors.Flat(), y=priors.Flat()), truth


@target
def rosenbrock_5d(rng):
    def valley(x, y):
        return -0.5 * (x - 1) ** 2 - 5 * np.sum((y - x**2) ** 2)

    x = rng.normal(1, 1, N)
    truth = {"x": x, "y": rng.normal(x[:, None] ** 2, 0.1**0.5, (N, 4))}
    return custom(valley, x=priors.Uniform(-10, 10), y=priors.Uniform(-10, 100, size=4)), truth


@target
def product_ridge(rng):
    t = np.arange(1.0, 6.0)
    likelihood = noise.Gaussian(lambda t, a, b: a * b * t, 2 * t, sigma=0.05, inputs={"t": t})
    a, product = np.exp(rng.uniform(np.log(0.1), np.log(10), N)), rng.normal(2, 0.05 / 55**0.5, N)
    inside = product / a < 10
    prior = {"a": priors.Uniform(0, 10), "b": priors.Uniform(0, 10)}
    return bi.Problem(likelihood, prior), {"a": a[inside], "b": (product / a)[inside]}


@target
def ring(rng):
    likelihood = noise.Gaussian(lambda x, y: np.array([np.hypot(x, y)]), [3.0], sigma=0.05)
    radius = from_grid(rng, lambda r: np.log(r) - 200 * (r - 3) ** 2, r=cells(2, 4, 4000))["r"]
    angle = rng.uniform(0, 2 * np.pi, N)
    prior = {"x": priors.Uniform(-5, 5), "y": priors.Uniform(-5, 5)}
    return bi.Problem(likelihood, prior), {"x": radius * np.cos(angle), "y": radius * np.sin(angle)}


@target
def two_exponentials(rng):
    def decays(t, a, rates):
        return a[0] * np.exp(-rates[0] * t) + a[1] * np.exp(-rates[1] * t)

    def marginal(one, two):
        basis = np.exp(-t[:, None] * np.stack(np.broadcast_arrays(one, two), -1)[..., None, :])
        return marginal_of_amplitudes(basis, y, 0.02, 3.0)

    t = np.linspace(0, 5, 25)
    y = decays(t, [1, 1], [0.5, 2]) + rng.normal(0, 0.02, 25)
    grid = from_grid(rng, marginal, one=cells(0.05, 6, 700), two=cells(0.05, 6, 700))
    prior = {"a": priors.Gaussian(0, sigma=3, size=2), "rates": priors.Uniform(0.05, 6, size=2)}
    problem = bi.Problem(noise.Gaussian(decays, y, sigma=0.02, inputs={"t": t}), prior)
    return problem, {"rates": np.column_stack([grid["one"], grid["two"]])}


# Heavy tails, walls and kinks


@target
def cauchy_tails(rng):
    problem = custom(lambda x: -np.sum(np.log1p(x**2)), x=priors.Flat(size=3))
    return problem, {"x": rng.standard_cauchy((N, 3))}


@target
def cauchy_conflict(rng):
    likelihood = noise.StudentT(lambda x: np.array([x]), [40.0], sigma=1, df=1)
    problem = bi.Problem(likelihood, {"x": priors.Cauchy(0, scale=0.5)})
    density = lambda x: -np.log1p(4 * x**2) - np.log1p((x - 40) ** 2)  # noqa: E731
    return problem, from_grid(rng, density, x=cells(-2000, 2000, 400_000))


@target
def mode_on_a_bound(rng):
    y = np.array([-3.0, -0.1, 1.2])
    problem = bi.Problem(
        noise.Gaussian(np.eye(3), y, sigma=0.1), {"x": priors.Uniform(0, 1, size=3)}
    )
    return problem, {
        "x": stats.truncnorm.rvs(-y / 0.1, (1 - y) / 0.1, y, 0.1, (N, 3), random_state=rng)
    }


@target
def hard_walls(rng):
    def uniform_sample(low, high):
        return -12 * np.log(high - low) if low < 2.1 and high > 4.7 else -np.inf

    density = lambda low, high: -12 * np.log(high - low)  # noqa: E731
    truth = from_grid(rng, density, low=cells(-10, 2.1, 2000), high=cells(4.7, 20, 2000))
    return custom(uniform_sample, low=priors.Uniform(-10, 20), high=priors.Uniform(-10, 20)), truth


@target
def kinks_6d(rng):
    mixing = np.eye(6) + 0.9 * np.tri(6, k=-1)
    problem = bi.Problem(noise.Laplace(mixing, np.ones(6), scale=0.01), {"x": priors.Flat(size=6)})
    return problem, {"x": np.linalg.solve(mixing, rng.laplace(1, 0.01, (6, N))).T}


# Several modes


def _two_gaussians(rng, centres, widths, share, bound):
    def hills(x, centres, widths, share):
        first = -0.5 * np.sum((x - centres[0]) ** 2) / widths[0] ** 2 - len(x) * np.log(widths[0])
        second = -0.5 * np.sum((x - centres[1]) ** 2) / widths[1] ** 2 - len(x) * np.log(widths[1])
        return np.logaddexp(np.log(1 - share) + first, np.log(share) + second)

    which = (rng.random(N) < share).astype(int)
    x = rng.normal(centres[which], widths[which, None])
    inputs = {"centres": centres, "widths": widths, "share": share}
    problem = custom(hills, inputs, x=priors.Uniform(-bound, bound, size=centres.shape[1]))
    return problem, {"x": x[np.all(np.abs(x) < bound, axis=1)]}


@target
def narrow_beside_wide_5d(rng):
    return _two_gaussians(rng, np.outer([-1.5, 1.5], np.ones(5)), np.array([1.0, 0.1]), 0.5, 6.0)


@target
def narrow_inside_wide_5d(rng):
    return _two_gaussians(rng, np.outer([0.0, 0.5], np.ones(5)), np.array([1.0, 0.05]), 0.3, 6.0)


@target
def minor_mode_8d(rng):
    return _two_gaussians(rng, rng.uniform(-5, 5, (2, 8)), np.array([0.5, 0.3]), 0.04, 10.0)


@target
def swapped_labels(rng):
    def mixture(y, means):
        total = 0.0
        for value in y:
            total += np.log(np.sum(np.exp(-0.5 * (value - means) ** 2)))
        return total

    def density(a, b, c):
        return sum(np.log(sum(np.exp(-0.5 * (value - m) ** 2) for m in (a, b, c))) for value in y)

    y = rng.normal(np.repeat([-5.0, 0.0, 5.0], 15))
    grid = from_grid(rng, density, a=cells(-7, -3, 80), b=cells(-2, 2, 80), c=cells(3, 7, 80))
    means = rng.permuted(np.column_stack(list(grid.values())), axis=1)
    return custom(mixture, {"y": y}, means=priors.Uniform(-10, 10, size=3)), {"means": means}


@target
def two_sinusoids(rng):
    def waves(t, w, A, B):
        first, second = w[0] * t, w[1] * t
        return (
            A[0] * np.cos(first)
            + B[0] * np.sin(first)
            + A[1] * np.cos(second)
            + B[1] * np.sin(second)
        )

    def marginal(one, two):
        phases = t[:, None] * np.stack(np.broadcast_arrays(one, two), -1)[..., None, :]
        return marginal_of_amplitudes(
            np.concatenate([np.cos(phases), np.sin(phases)], -1), y, 0.5, 3.0
        )

    t = np.linspace(0, 6, 41)
    y = waves(t, [1.5, 2.5], [1, 2], [1, 0]) + rng.normal(0, 0.5, 41)
    grid = from_grid(rng, marginal, one=cells(0, 4, 400), two=cells(0, 4, 400))
    amplitudes = priors.Gaussian(0, sigma=3, size=2)
    prior = {"w": priors.Uniform(0, 4, size=2), "A": amplitudes, "B": amplitudes}
    problem = bi.Problem(noise.Gaussian(waves, y, sigma=0.5, inputs={"t": t}), prior)
    return problem, {"w": np.column_stack([grid["one"], grid["two"]])}


@target
def four_solutions(rng):
    def quartics(a, b):
        return np.array([a**4 + b**2, a**2 + b**4])

    density = lambda a, b: -200 * ((a**4 + b**2 - 2) ** 2 + (a**2 + b**4 - 2) ** 2)  # noqa: E731
    truth = from_grid(rng, density, a=cells(-1.3, 1.3, 2000), b=cells(-1.3, 1.3, 2000))
    truth["a * b"] = truth["a"] * truth["b"]
    prior = {"a": priors.Uniform(-3, 3), "b": priors.Uniform(-3, 3)}
    return bi.Problem(noise.Gaussian(quartics, [2, 2], sigma=0.05), prior), truth


@target
def egg_box(rng):
    def eggs(x, y):
        return 20 * (np.cos(x) + np.cos(y)) + 0.05 * x

    axis = cells(-15, 15, 2000)
    problem = custom(eggs, x=priors.Uniform(-15, 15), y=priors.Uniform(-15, 15))
    return problem, from_grid(rng, eggs, x=axis, y=axis)


@target
def spring_with_ten_aliases(rng):
    def density(c, k):
        w = np.sqrt(k - c**2 / 4)
        fitted = (
            np.exp(-c * t / 2) * (np.cos(w * t) + c / (2 * w) * np.sin(w * t)) for t in spring.TIMES
        )
        return -200 * sum((u - reading) ** 2 for u, reading in zip(fitted, spring.READINGS))

    truth = from_grid(rng, density, c=cells(0.14, 0.34, 50), k=cells(1, 1000, 100_000))
    return spring.problem(sigma=0.05, k=(1, 1000)), truth


@target
def frequency_in_a_wide_band(rng):
    def wave(t, w, A, B):
        return A * np.cos(w * t) + B * np.sin(w * t)

    def marginal(w):
        phases = w[:, None] * t
        return marginal_of_amplitudes(np.stack([np.cos(phases), np.sin(phases)], -1), y, 1.0, 3.0)

    t = np.sort(rng.uniform(0, 300, 80))
    y = wave(t, 4.321, 1.0, 1.2) + rng.normal(size=80)
    amplitude = priors.Gaussian(0, sigma=3)
    prior = {"w": priors.Uniform(0.1, 10), "A": amplitude, "B": amplitude}
    problem = bi.Problem(noise.Gaussian(wave, y, sigma=1, inputs={"t": t}), prior)
    return problem, from_grid(rng, marginal, w=cells(0.1, 10, 100_000))


# Whole numbers beside real ones


@target
def unknown_trials(rng):
    def binomial(n, p):
        return (
            special.gammaln(n + 1.0)
            - special.gammaln(n - 11.0)
            + 12 * np.log(p)
            + (n - 12) * np.log1p(-p)
        )

    density = lambda n, p: binomial(n, p) + stats.poisson.logpmf(n, 30)  # noqa: E731
    truth = from_grid(rng, density, n=np.arange(12, 90), p=cells(0, 1, 2000))
    return custom(binomial, n=priors.Poisson(30), p=priors.Uniform(0, 1)), truth


@target
def count_times_mass(rng):
    likelihood = noise.Gaussian(lambda n, mass: np.array([n * mass]), [10.0], sigma=0.005)
    density = lambda n, mass: stats.poisson.logpmf(n, 8) - 2e4 * (n * mass - 10) ** 2  # noqa: E731
    truth = from_grid(rng, density, n=np.arange(1, 30), mass=cells(0.1, 6, 120_000))
    return bi.Problem(likelihood, {"n": priors.Poisson(8), "mass": priors.Uniform(0.1, 6)}), truth


@target
def change_point(rng):
    def step(t, when, jump):
        return jump * (t >= when)

    def density(when, jump):
        misfit = sum((value - step(i, when, jump)) ** 2 for i, value in enumerate(y))
        return stats.poisson.logpmf(when, 30) - misfit / 2 - jump**2 / 8

    y = step(np.arange(60), 36, 0.8) + rng.normal(size=60)
    prior = {"when": priors.Poisson(30), "jump": priors.Gaussian(0, sigma=2)}
    problem = bi.Problem(noise.Gaussian(step, y, sigma=1, inputs={"t": np.arange(60)}), prior)
    return problem, from_grid(rng, density, when=np.arange(90), jump=cells(-4, 5, 2000))


# Units, scales and size


def _line(rng, unit, offset):
    def line(t, level, slope):
        return level + slope * t

    t = np.arange(20.0) + 100
    y, design = unit * (offset + 0.3 * t + rng.normal(size=20)), np.column_stack([t**0, t])
    best, misfit = np.linalg.lstsq(design, y / unit - offset)[:2]
    sigma = np.sqrt(misfit / rng.chisquare(17, N))
    errors = rng.multivariate_normal([0, 0], np.linalg.inv(design.T @ design), N) * sigma[:, None]
    truth = {
        "level": offset + best[0] + errors[:, 0],
        "slope": best[1] + errors[:, 1],
        "sigma": sigma,
    }
    prior = {"level": priors.Flat(), "slope": priors.Flat(), "sigma": priors.Flat(lower=0)}
    problem = bi.Problem(noise.Gaussian(line, y, sigma="sigma", inputs={"t": t}), prior)
    return problem, {name: unit * draws for name, draws in truth.items()}


@target
def units_of_1e_minus_20(rng):
    return _line(rng, 1e-20, 0.0)


@target
def units_of_1e20_far_from_zero(rng):
    return _line(rng, 1e20, 5e6)


@target
def correlated_and_badly_scaled_10d(rng):
    scales = np.logspace(-8, 8, 10)
    root = np.linalg.cholesky(0.999 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10))))
    matrix = np.linalg.inv(root) / scales
    data = matrix @ (3 * scales)
    likelihood = noise.Gaussian(lambda G, x: G @ x, data, sigma=1, inputs={"G": matrix})
    truth = {"x": scales * (3 + rng.normal(size=(N, 10)) @ root.T)}
    return bi.Problem(likelihood, {"x": priors.Flat(size=10)}), truth


@target
def few_counts_40d(rng):
    counts = rng.poisson(1.5, 40)
    problem = bi.Problem(noise.Poisson(np.eye(40), counts), {"x": priors.Gamma(1, rate=1, size=40)})
    return problem, {"x": rng.gamma(1 + counts[:4], 0.5, (N, 4))}


# Improper


@target
def improper_sum(rng):
    likelihood = noise.Gaussian(lambda a, b: np.full(3, a + b), [1.0, 1.2, 0.9], sigma=0.1)
    return bi.Problem(likelihood, {"a": priors.Flat(), "b": priors.Flat()}), None


@target
def improper_product(rng):
    likelihood = noise.Gaussian(lambda a, b: np.full(3, a * b), [1.0, 1.2, 0.9], sigma=0.1)
    return bi.Problem(likelihood, {"a": priors.Flat(lower=0), "b": priors.Flat(lower=0)}), None


@target
def improper_plateau(rng):
    return bi.Problem(diffusivity.problem().likelihood, {"D": priors.Flat(lower=0)}), None
