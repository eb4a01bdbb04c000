"""Where numba is known to differ, a function agrees, declines the point or is refused."""

import math

import numpy as np
import pytest

from bayesinv.samplers.compiler.binding import Binding
from bayesinv.samplers.compiler.entry import Slot

pytestmark = pytest.mark.validation

T = np.array([0.5, 1.0, 2.0, 3.0])
TABLE = np.arange(4.0)


def bound(function, a, n):
    slots = {"a": Slot(np.array(a, float)), "n": Slot(np.array(n, float), integer=True)}
    binding = Binding(function, slots | {"t": T}, (4,))
    binding.compile()
    return binding


def powers_and_booleans(t, a, n):
    return a * (10**-n + 1) * ((t > 0.7) + (t > 1.5)) + (-1) ** n + max(a, 0, np.nan)


def power_as_a_count(t, a, n):
    return t + np.sum(np.full(2**n, a))


def deep_layer(t, a, n):
    return np.abs(np.tanh(a * t * (1 + 1j))) + np.tanh(a + 1j * n).real


def overlapping(t, a, n):
    u = a * t
    u[1:] += u[:-1]
    u *= u[::-1]
    return u


@pytest.mark.parametrize(
    "function", [powers_and_booleans, power_as_a_count, deep_layer, overlapping]
)
def test_these_stay_compiled_and_agree(function):
    binding = bound(function, 500.0, 3)
    assert binding.obstacle is None and binding._run_compiled()
    np.testing.assert_allclose(binding.result, function(T, 500.0, 3), rtol=1e-13)


def beyond_64_bits(t, a, n):
    product = 1
    for i in range(1, n + 1):
        product *= i
    return t * float(product) + float(math.floor(a)) + ((n > 3) + (n < 5))


@pytest.mark.parametrize(("a", "n"), [(1.0, 25), (1e30, 2), (1.0, 4)])
def test_the_original_answers_where_compiled_integers_cannot(a, n):
    binding = bound(beyond_64_bits, a, n)
    assert binding.compiled
    np.testing.assert_array_equal(binding.run(), beyond_64_bits(T, a, n))


def shifts_its_input(t, a, n):
    if a > 9:
        t[0] -= a
    return t


def scales_a_global(t, a, n):
    np.multiply(TABLE, a, TABLE)
    return TABLE


def wraps_a_byte(t, a, n):
    return t * (np.arange(4).astype(np.uint8) - 1)


@pytest.mark.parametrize(
    ("function", "line"),
    [(shifts_its_input, "t[0] -= a"), (scales_a_global, "np.multiply"), (wraps_a_byte, "np.uint8")],
)
def test_these_are_not_compiled(function, line):
    binding = bound(function, 1.0, 1)
    assert not binding.compiled and line in binding.obstacle


def test_a_form_that_keeps_failing_is_given_up_before_it_leaks_much():
    binding = bound(beyond_64_bits, 1.0, 25)
    for _ in range(5001):
        binding.run()
    assert binding.set_aside and "`product *= i`" in binding.obstacle
