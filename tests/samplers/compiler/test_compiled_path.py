"""Which functions stay compiled, and that compiling never changes an answer."""

import functools
import math
import sys
import types

import numba
import numpy as np
import pytest
import scipy
import scipy.special
import scipy.special as sp
from declaring_tools import BOX, READINGS, TIMES, Watched, decay, decay_problem
from scipy import special
from scipy.special import digamma
from scipy.special import erfc as tail

import bayesinv as bi
from bayesinv.samplers.compiler import entry
from bayesinv.samplers.compiler.binding import Binding
from bayesinv.samplers.compiler.entry import Slot

GAIN, TABLE = 2.0, np.arange(6.0)
settings = types.ModuleType("settings")
settings.offset = 1.0


def bound(function, **inputs):
    slots = {"a": Slot(np.array(1.3)), "k": Slot(np.array(0.4))}
    binding = Binding(function, slots | inputs, np.shape(function(a=1.3, k=0.4, **inputs)))
    binding.compile()
    return binding


def assert_compiled(function, **inputs):
    """It compiles, and gives Python's answer without help from the spot checks."""
    binding = bound(function, **inputs)
    assert binding.obstacle is None
    assert binding._entry.ctypes(binding.address) == 1.0
    np.testing.assert_allclose(binding.result, function(a=1.3, k=0.4, **inputs), rtol=1e-12)


def digits(t, a, b=7.0, *, c=8.0, weights=TABLE):
    return 1000 * t + 100 * a + 10 * b + c + weights


def ordered(a, b, *, c):
    return 100 * a + 10 * b + c


def applied(x, function=decay):
    return function(TIMES, x, x)


def power(x, n):
    return 1.0 if n == 0 else x * power(x, n - 1)


jitted = numba.njit(decay)
fixed = functools.partial(digits, TIMES, c=3.0)
halve = lambda x: x / 2  # noqa: E731


@pytest.mark.validation
def test_helpers_with_every_kind_of_argument():
    def model(k, *, t, a, shift=0.5):
        total = digits(c=a, a=k, t=t) + digits(t, a, c=k, b=shift) + jitted(k=a, a=k, t=t)
        return total + fixed(a) + fixed(b=a, a=k) + applied(k) + halve(a) + power(a, 3)

    assert_compiled(model, t=TIMES)


def test_keywords_out_of_order():
    assert_compiled(lambda k, *, a: halve(x=a) + ordered(c=a, a=k, b=2.0))


def test_keywords_and_defaults_of_nested_functions():
    def model(a, k):
        def inner(x, y=7.0, z=8.0):
            return 100 * x + 10 * y + z + a

        listed = [inner(1.0, z=x) for x in TIMES[:3]]
        return np.array([inner(a, k), inner(a, z=k), inner(z=a, x=k)] + listed)  # noqa: RUF005

    assert_compiled(model)


def test_a_try_block_stays_in_python_where_its_keywords_are_safe():
    def model(a, k):
        try:
            return decay(TIMES, k=k, a=a)
        except Exception:
            return TIMES

    binding = bound(model)
    assert not binding.compiled and "except Exception" in binding.obstacle
    np.testing.assert_array_equal(binding.run(), decay(TIMES, 1.3, 0.4))


@pytest.mark.validation
def test_partial_and_jitted_models():
    assert_compiled(functools.partial(decay, TIMES))
    assert_compiled(functools.partial(decay, t=2 * TIMES, k=9.0))
    assert_compiled(functools.partial(functools.partial(jitted, k=9.0), 3 * TIMES))
    assert_compiled(jitted, t=TIMES)


def test_a_partial_model_gives_the_same_draws():
    noise = bi.likelihoods.Gaussian(functools.partial(decay, t=TIMES), READINGS, sigma=0.05)
    partial, whole = (
        one.solve(ess=100, seed=1) for one in (bi.Problem(noise, BOX), decay_problem())
    )
    np.testing.assert_array_equal(partial["k"], whole["k"])


@pytest.mark.validation
def test_every_kind_of_input():
    def model(a, k, index, flags, grid, count, name, shape, spare):
        out = shape(grid[index, 1]) * a * count
        return np.where(flags, out, k) if name == "masked" and spare is None else out

    grid = np.asfortranarray(np.arange(12.0).reshape(6, 2))
    inputs = {"index": np.arange(6)[::-1], "flags": TIMES > 1, "grid": grid, "count": 3}
    assert_compiled(model, **inputs, name="masked", shape=halve, spare=None)


def test_special_functions_however_imported():
    def model(a, k):
        x = a * TIMES + k
        spellings = scipy.special.erfc(x) + sp.erfc(a) + special.erfc(2) + tail(x)
        return spellings + digamma(x) + sp.jv(1, x) + sp.expm1(k) + sp.logsumexp(x) + math.erf(a)

    assert_compiled(model)


SPECIAL = {
    1: "erf erfcx erfinv exp1 expi expit logit gamma gammaln ndtr ndtri log_ndtr j0 j1 y0 i0 i0e "
    "k0 k1 dawsn ellipk log1p cbrt sinc factorial softmax",
    2: "beta betaln gammainc gammaincc iv kv yv expn xlogy eval_legendre binom",
    3: "betainc voigt_profile",
}


@pytest.mark.validation
@pytest.mark.parametrize("count", SPECIAL)
def test_common_special_functions(count):
    x = np.linspace(0.1, 0.9, 6)
    call = {1: "f(x)", 2: "f(2, x)", 3: "f(0.5, 2, x)"}[count]
    parts = (call.replace("f", f"special.{name}") for name in SPECIAL[count].split())
    assert_compiled(eval(f"lambda a, k, x: a * k * ({' + '.join(parts)})"), x=x)


def test_every_change_to_what_a_model_refers_to_is_noticed(monkeypatch):
    module, enclosed = sys.modules[__name__], 0.0

    def model(a, k):
        return GAIN * TABLE[1] + settings.offset + enclosed + halve(a)

    def reassign():
        nonlocal enclosed
        enclosed = 5.0

    monkeypatch.setattr(module, "TABLE", TABLE.copy())
    assert_compiled(model)
    for change in (
        lambda: monkeypatch.setattr(module, "GAIN", 3.0),
        lambda: TABLE.fill(9),
        lambda: monkeypatch.setattr(settings, "offset", -4.0),
        reassign,
        lambda: monkeypatch.setattr(module, "halve", lambda x: x * settings.offset),
    ):
        change()
        assert_compiled(model)


def test_the_same_problem_follows_a_changed_global(monkeypatch):
    problem = decay_problem(lambda t, a, k: GAIN * decay(t, a, k))
    before = problem.map("local")["a"]
    monkeypatch.setattr(sys.modules[__name__], "GAIN", 4.0)
    assert problem.map("local")["a"] == pytest.approx(before / 2)


def test_nothing_is_compiled_twice():
    decay_problem().solve(ess=100, seed=1)
    misses = entry.build.cache_info().misses
    posterior = decay_problem(data=READINGS[:4], t=TIMES[:4], sigma=0.2).solve(ess=300, seed=1)
    posterior.predict({"t": np.linspace(0, 9, 50)})
    assert entry.build.cache_info().misses == misses


def stubborn(t, a, k):
    rate = float(f"{k:.17g}")
    return decay(t, a, rate)


def test_an_uncompilable_model_gives_the_same_posterior_and_names_its_line():
    slow = decay_problem(lambda t, a, k: stubborn(t, a, k)).solve(seed=1)
    fast = decay_problem().solve(seed=1)
    for name in "ak":
        error = np.hypot(slow.mcse(name), fast.mcse(name))
        assert slow.mean(name) == pytest.approx(fast.mean(name), abs=4.5 * error)
    line = stubborn.__code__.co_firstlineno + 1
    assert f"line {line} of test_compiled_path.py, `rate = float(" in slow.notes[-1]


@pytest.mark.validation
def test_a_model_that_calls_a_large_library_runs_in_python():
    import pandas as pd

    binding = bound(lambda a, k: pd.to_numeric(pd.concat([pd.Series(a * TIMES + k)])))
    assert "pd.to_numeric" in binding.obstacle
    np.testing.assert_allclose(binding.run(), 1.3 * TIMES + 0.4)


def test_a_compiled_form_that_differs_is_dropped():
    # numba's integer powers are integers.
    noise = bi.likelihoods.Gaussian(
        lambda t, a, n: np.full(len(t), a * n**-1), np.ones(6), sigma=1, inputs={"t": TIMES, "n": 2}
    )
    problem = bi.Problem(noise, {"a": BOX["a"]})
    estimate = problem.map(seed=1)
    assert estimate["a"] == pytest.approx(2) and "different numbers" in estimate.notes[-1]
    halves = problem.prior_draws(300, seed=1)["a"] / 2
    np.testing.assert_allclose(problem.prior_predictive(300, noise=False, seed=1)[:, 0], halves)


def test_reading_beyond_an_array_raises_as_in_python():
    def model(t, a, k):
        return t * t[int(1.3 * a)] * k

    with pytest.raises(IndexError, match="index 6 is out of bounds") as caught:
        decay_problem(model).solve(seed=1)
    assert "model was called with a=4." in caught.value.__notes__[0]


def test_a_random_model_is_refused():
    rng = np.random.default_rng(0)
    noisy = Watched(lambda t, a, k: decay(t, a, k) + 0.01 * rng.normal(size=6))
    with pytest.raises(bi.InputError, match="two different results"):
        decay_problem(noisy).solve(seed=1, max_evaluations=5000)


def test_many_predictions_use_the_compiled_form(monkeypatch):
    posterior, grid = decay_problem().solve(seed=1), np.linspace(0, 9, 4)
    calls, original = [], Binding._run_original
    monkeypatch.setattr(Binding, "_run_original", lambda *a: calls.append(1) or original(*a))
    count = len(posterior["a"])
    curves = posterior.predict({"t": grid}, noise=False, draws=count)
    np.testing.assert_allclose(
        curves, decay(grid, posterior["a"][:, None], posterior["k"][:, None])
    )
    assert 0 < len(calls) <= 5
