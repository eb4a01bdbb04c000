"""Small NumPy programs, drawn at random, give the same numbers in both forms.

The compiled form may decline a program or a point, since the original then runs. It may not give
another number. Set BAYESINV_PROGRAMS to try more programs than the few that are quick.
"""

import math
import os
import re

import numpy as np
import pytest

from bayesinv.samplers.compiler import agreement
from bayesinv.samplers.compiler.binding import Binding
from bayesinv.samplers.compiler.entry import Slot

# Each capital is a kind of value: a Float, Integer or Boolean; an Array of floats, of whole Numbers
# or of Complex ones; a Mask. The first list of each kind has no further parts.
LEAVES = {
    "F": "a; k; f; 0.5; -2.0; t[1]; x[-1]",
    "I": "n; i; 2; 3; -1; 10; len(t)",
    "B": "(a > k); (n > 2); (t[2] < a)",
    "A": "t; x; y; x[::-1]",
    "N": "steps; np.arange(6)",
    "M": "(t > a); (x < k); (steps > 1)",
    "C": "z; (t + 1j * k)",
}
FORMS = {
    "F": """(F + F); (F * F); (F / F); (F - I); (F * I); (F // F); (F % F); (F ** I); (I ** I * F)
        (I / I); (abs(F) ** F); min(F, F); max(F, F); max(I, F, F); (F if B else F); (B * F)
        np.exp(F); np.log(F); np.sqrt(F); np.sign(F); np.round(F); round(F, 1); np.floor(F)
        math.atan2(F, F); math.hypot(F, F); math.copysign(F, F); math.tanh(F); math.erf(F)
        np.sum(A); np.mean(A); np.std(A); np.max(A); A.min(); np.median(A); np.prod(A); np.ptp(A)
        np.nanmax(A); np.nansum(A); sum(A); max(A); min(A); np.percentile(A, 30); A[I % 6]
        np.sum(A * A); np.interp(F, grid, A); np.sum(A[M]); np.mean(M); np.maximum(F, F)
        abs(C[1]); np.sum(C).real; np.tanh(C[2]).real; np.linalg.norm(A); float(I); (C[0] ** I).imag
        np.float32(F) * 1.1; np.trapezoid(A, grid); np.dot(A + 0.0, grid)""",
    "I": """(I + I); (I - I); (I * I); (I // I); (I % I); (I ** 2); (I ** 11); (-I); abs(I)
        (1 << abs(I)); (I >> abs(I)); (I & I); int(F); round(F); math.floor(F); math.ceil(F)
        (B + I); int(B + B); int(B * B + B); np.sum(M); sum(M); np.sum(N); np.prod(N); np.argmax(A)
        np.argmin(A); np.count_nonzero(A); np.searchsorted(grid, F); max(I, I); N[2]; int(2 ** I)
        np.sum(M + M); np.argsort(A, kind="mergesort")[1]""",
    "B": "(F < F); (I == I); (I >= F); (B and B); (B or B); (not B); np.any(M); M.all(); M[3]",
    "A": """(A + A); (A - F); (A * A); (A / A); (F / A); (A * I); (A ** 2); (A ** -1); (A ** I)
        (A ** 0.5); (F ** A); (I ** A); (A // F); (A % F); (A % A); (-A); abs(A); (N / I); (N * F)
        (M * A); ((M + M) * A); ((M * M + M) * F); (M * 1.0 - M); (F ** N); (N ** I * F); (A * B)
        np.exp(A); np.log(A); np.sqrt(A); np.sin(A); np.cos(A); np.tan(A); np.tanh(A); np.sinh(A)
        np.arcsin(A); np.arctan2(A, F); np.log1p(A); np.expm1(A); np.log10(A); np.cbrt(A)
        np.sinc(A); np.sign(A); np.floor(A); np.rint(A); np.round(A, 1); np.hypot(A, A)
        np.maximum(A, F); np.minimum(A, A); np.fmax(A, A); np.clip(A, F, F); np.where(M, A, F)
        np.logaddexp(A, A); np.fmod(A, F); np.power(A, F); np.cumsum(A); np.cumprod(A); np.sort(A)
        np.roll(A, I); np.interp(A, grid, A); np.nan_to_num(A); A[N % 6]; np.linspace(F, F, 6)
        np.convolve(A, A)[2:8]; np.outer(A, A).sum(axis=0); np.append(np.diff(A), F); np.unwrap(A)
        (np.exp(M) * F); np.full(6, F); np.sqrt(N); C.real; C.imag; np.abs(C); np.angle(C)
        (A.astype(np.float32) * F); (np.maximum(A, F) * A); (np.sign(A) * A + F)""",
    "N": """(N + I); (N * N); (N // I); (N % I); (N ** 2); (N - M); (M + 0); np.cumsum(M); (N * I)
        np.abs(N); np.where(M, N, I); (N // N + 1); np.searchsorted(grid, A); np.digitize(A, grid)
        (N.astype(np.int8) * 50); (steps.astype(np.uint8) - 3); np.sign(N)""",
    "M": "(A > A); (A <= F); (N == I); (M & M); (M | M); (~M); (M + M); (M * M); np.isnan(A)",
    "C": """(C + C); (C * C); (C / C); (C * A); (F / C); (A + 0j); (1j * A); (C - F); (-C); (C ** 2)
        (C ** F); (C ** I); (F ** C); np.conj(C); np.sqrt(C); np.exp(C); np.log(C); np.tanh(C)
        np.tan(C); np.sinh(C); np.cosh(C); np.sin(C); np.arctan(C); np.arcsin(C); np.arccos(C)
        np.arccosh(C); np.arctanh(C); np.arcsinh(C); np.log1p(C); np.sign(C); np.cumsum(C)""",
    "S": """x = A + 0.0; y = A * 1.0; f = F; f = F; i = I; z = C + 0; x += A; y *= A; f += F; i *= I
        x[1:] += x[:-1]; y[:-1] -= y[1:]; x[1:] = x[:-1]; x += x[::-1]; y[::-1] = y; x[:] = A
        x[M] = F; y[I % 6] = F; x[N % 6] += A; x[N % 6] = x; x, y = y, x; x[2:4] *= F; z *= z[::-1]
        np.add(x[:-1], y[1:], x[1:]); x.reshape(2, 3)[:] -= x[:3]; y -= y[0]; x.sort()""",
}
LOOPS = "if B: S", "for j in range(3): S", "for i in range(-2, 2): S"
PROGRAM = """
def program(a, k, n, t, steps, grid):
    f, i, x, y, z = a - k, n + 1, a * t, k - t, np.sqrt(1j * a * t)
    {}
    return np.concatenate((x, y, z.real, z.imag, np.array([f, float(i)])))
"""
INPUTS = {
    "t": np.array([0.3, -1.5, 2.0, 0.0, 7.25, 400.0]),
    "steps": np.array([3, 0, -2, 1, 5, 1]),
    "grid": np.array([-2.0, 0.0, 0.5, 1.0, 3.0, 9.0]),
}


def expand(form, depth, rng):
    def part(match):
        table = FORMS if match[0] == "S" or (depth > 0 and rng.random() < 0.8) else LEAVES
        options = re.split(r"\s*[;\n]\s*", table[match[0]])
        return expand(options[rng.integers(len(options))], depth - 1, rng)

    return re.sub(r"\b[FIBANMCS]\b", part, form)


def generate(rng):
    forms = ["S", "x = A + 0.0", "f = F", LOOPS[rng.integers(len(LOOPS))], "y = A * 1.0", "S"]
    return PROGRAM.format("\n    ".join(expand(form, 2, rng) for form in forms))


def closely(fast, slow):
    size = np.max(np.abs(slow), where=np.isfinite(slow), initial=0.0)
    return agreement.within(fast, slow, 1e-9 * np.abs(slow) + 1e-13 * min(size, 1e3))


def disagreement(source, rng):
    """The first point at which the compiled form gives numbers that the original does not."""
    namespace = {"np": np, "math": math, "__name__": "generated"}
    exec(compile(source, "<generated>", "exec"), namespace)
    a, k, n = np.zeros(()), np.zeros(()), np.zeros(())
    slots = {"a": Slot(a), "k": Slot(k), "n": Slot(n, integer=True)}
    binding = Binding(namespace["program"], slots | INPUTS, (26,))
    binding.gauge = closely
    binding.compile()
    for _ in range(60 if binding.compiled else 0):
        a[...], k[...] = rng.standard_normal(2) * 10.0 ** rng.integers(-1, 3, 2)
        n[...] = rng.choice([-3, -1, 0, 1, 2, 5, 20, 70])
        try:
            namespace["program"](a[()], k[()], int(n), **INPUTS)
        except (ArithmeticError, ValueError, TypeError):
            continue  # There are no numbers to compare with.
        if binding._run_compiled() and not binding.verify():
            return f"a={a}, k={k}, n={n}"
    return None


@pytest.mark.validation
@pytest.mark.parametrize("number", range(int(os.environ.get("BAYESINV_PROGRAMS", "3"))))
def test_both_forms_give_the_same_numbers(number, seed):
    rng = np.random.default_rng([seed, number])
    source = generate(rng)
    with np.errstate(all="ignore"):
        assert disagreement(source, rng) is None, source
