"""A linear system with its noise and its penalty: the door to every classical estimate."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..linalg.linear_map import dense
from ..samplers.core import Array, InputError, checks, internal, warn_if_untrusted
from . import inputs, methods
from .backus_gilbert import backus_gilbert
from .filter_factors import filtered, minimum_error
from .generalized_inverse import best_conditioned
from .gsvd import GSVD, squared
from .penalty import penalty_from
from .solution import Solution
from .strength_rules import Choice

_MOST_WORK, _MOST_ENTRIES = 5000.0**3, 1e8  # An SVD of about a minute, and of a few gigabytes.


class Picard(NamedTuple):
    """The singular values, |u'b| for the whitened data b, and the ratio of the two.

    Where the coefficients level off at the noise, the ratios grow and the terms are of no use.

    Attributes
    ----------
    singular_values
        The generalized singular values that are not zero, largest first.
    coefficients
        The size of the whitened data along each left singular vector. Noise alone gives about 1.
    ratios
        Each coefficient over its singular value: the size of that term if it is not filtered.
    """

    singular_values: Array
    coefficients: Array
    ratios: Array


class System:
    """data = G x + noise, with |L (x - reference)|^2 as the measure of roughness.

    It is factored once, on first use, and that serves every method and strength.

    Parameters
    ----------
    G, data
        An array, a sparse matrix or an operator, and a vector. Either may be complex.
    sigma, cov
        The noise. With neither, the data weigh alike and the noise level counts as unknown.
    roughening, model_cov
        L, as from `differences`; or a covariance that L whitens. With neither, L = I.
    reference
        The model towards which estimates are drawn.

    Examples
    --------
    >>> system = System([[2.0, 0.0], [0.0, 1.0]], [8.0, 4.0])
    >>> system.solve("tikhonov", strength=1).x, system.condition_number
    (array([3.2, 2. ]), 2.0)
    """

    _unfactored = False

    @checks.known_options
    def __init__(
        self,
        G: Any,
        data: Any,
        *,
        sigma: Any = None,
        cov: Any = None,
        roughening: Any = None,
        model_cov: Any = None,
        reference: Any = 0,
    ) -> None:
        self._G = inputs.linear_map("G", G)
        self.shape: tuple[int, int] = self._G.shape
        count, size = self.shape
        data = inputs.vector("data", data, count, "row of G")
        noise = inputs.noise(sigma, cov, count)
        self.noise_known = noise is not None
        self._W = sparse.eye_array(count, format="csr") if noise is None else noise.whitener
        self._penalty = penalty_from(roughening, model_cov, size)
        self._reference = inputs.vector("reference", reference, size, "column of G", fill=True)
        self._matrix_free = isinstance(self._G, LinearOperator)
        self._A = (aslinearoperator(self._W) if self._matrix_free else self._W) @ self._G
        self._b = self._W @ (data - self._G @ self._reference)

    @checks.known_options
    def solve(
        self,
        method: str = "tikhonov",
        *,
        strength: float | None = None,
        rule: str = "gcv",
        lower: Any = None,
        upper: Any = None,
        equal: tuple[Any, Any] | None = None,
        step: Any = None,
    ) -> Solution:
        """An estimate.

        Parameters
        ----------
        method, strength, rule
            As for `Problem.regularize`.
        lower, upper
            Bounds on x; ``lower=0`` is non-negativity.
        equal
            A pair (F, h) for the exact constraints F x = h.
        step
            The step of ``"landweber"``: a number, or one for each unknown.

        Warns
        -----
        UntrustedWarning
            If the rule found no optimum, or an iteration did not end well.
        """
        bounds = inputs.bounds(lower, upper, self.shape[1])
        solution = methods.solve(self, method, strength, rule, bounds, equal, step)
        warn_if_untrusted(solution.warnings)
        return solution

    def filtered(self, factors: Any) -> Solution:
        """The estimate with your own filter factors, one for each of `singular_values`.

        Parameters
        ----------
        factors
            The weight of each term: 1 keeps it and 0 drops it. Beyond the rank they must be 0.
        """
        f = inputs.vector("factors", factors, len(self.singular_values), "singular value")
        usable = len(self._factors.s)
        checks.require("factors", f, (f == 0) | (np.arange(len(f)) < usable), "0 beyond the rank")
        return filtered(self, self._factors, f[:usable], "filter factors", Choice(0.0))

    @checks.known_options
    def minimum_error(self, *, signal: Any = None) -> Solution:
        """The filter of least mean squared error: c^2 / (c^2 + 1) for whitened coefficients c.

        Parameters
        ----------
        signal
            A model like the one expected, from which c comes. Without it the data stand in, which
            is safe only if they are almost free of noise.

        References
        ----------
        Bryan (2011), An Introduction to Inverse Problems, section 4.4.6.
        """
        if signal is not None:
            signal = inputs.vector("signal", signal, self.shape[1], "column of G")
        solution = minimum_error(self, signal)
        warn_if_untrusted(solution.warnings)
        return solution

    @checks.known_options
    def backus_gilbert(self, *, positions: Any = None, tradeoff: float = 0.0) -> Solution:
        """The estimate whose averaging kernels, the rows of `model_resolution`, are narrowest.

        Row i sums to 1 and minimises sum_j |p_i - p_j|^2 R_ij^2 + tradeoff * variance.

        Parameters
        ----------
        positions
            p: a number, or a row of coordinates, for each unknown. By default it is the index.
        tradeoff
            The weight of the variance. A larger one gives wider kernels and a less noisy estimate.
        """
        return backus_gilbert(self, positions, inputs.weight("tradeoff", tradeoff))

    @property
    def singular_values(self) -> Array:
        """Those of the whitened G, largest first. With a penalty, the finite generalized ones."""
        return self._factors.spectrum.copy()

    @property
    def singular_vectors(self) -> tuple[Array, Array]:
        """Columns U and X with ``G @ X = U * s``, for the singular values s that are not zero.

        Whitening makes the columns of U orthonormal, and L does so for X.
        """
        factors = self._factors
        U = linalg.solve(dense(self._W), factors.U) if self.noise_known else factors.U.copy()
        return U[:, : factors.rank], factors.X[:, : factors.rank].copy()

    @property
    def picard(self) -> Picard:
        """The data's coefficients beside the singular values that are not zero."""
        factors = self._factors
        s, coefficients = factors.s[: factors.rank].copy(), np.abs(factors.beta[: factors.rank])
        return Picard(s, coefficients, coefficients / s)

    @property
    def rank(self) -> int:
        """The numerical rank of G."""
        return self._exact.free + self._exact.rank

    @property
    def problem_class(self) -> str:
        """One of even-determined, overdetermined, underdetermined and mixed-determined."""
        count, size = self.shape
        if self.rank == size:
            return "even-determined" if count == size else "overdetermined"
        return "underdetermined" if self.rank == count else "mixed-determined"

    @property
    def condition_number(self) -> float:
        """The largest of `singular_values` over the smallest that is not zero."""
        s = self._factors.s[: self._factors.rank]
        return float(s[0] / s[-1]) if s.size else np.inf

    @property
    def model_null_space(self) -> Array:
        """Orthonormal columns that span the models which leave no trace in the data."""
        return _complement(_as_array(self._G).conj().T, self.rank)

    @property
    def data_null_space(self) -> Array:
        """Orthonormal columns that span the data which no model can give."""
        return _complement(_as_array(self._G), self.rank)

    @property
    @internal
    def too_large(self) -> bool:
        entries = float(self.shape[0]) * self.shape[1]
        return self._unfactored or entries > _MOST_ENTRIES or entries * min(self.shape) > _MOST_WORK

    @internal
    def forbid_factoring(self) -> None:
        """Make it count as `too_large`."""
        self._unfactored = True

    @cached_property
    def _dense(self) -> Array:
        """The whitened G as an array."""
        count, size = self.shape
        if self.too_large:
            raise InputError(
                f'{count:,} data by {size:,} unknowns is too large to factor. Use "cgls" or '
                '"lsqr"; or use "tikhonov" with a given strength or rule="discrepancy", and no '
                "bounds. None of these forms a matrix."
            )
        return _as_array(self._A)

    @cached_property
    def _factors(self) -> GSVD:
        return GSVD(self._dense, self._b, self._penalty)

    @cached_property
    def _exact(self) -> GSVD:
        """The factors on which to judge the rank and to invert without regularizing."""
        return best_conditioned(self)

    def _misfit(self, x: Array) -> float:
        return float(squared(self._b - self._A @ (x - self._reference)))

    @internal
    def roughness(self, x: Array) -> float:
        return float(squared(self._penalty.whitener @ (x - self._reference)))

    def __repr__(self) -> str:
        title = f"System of {self.shape[0]:,} data and {self.shape[1]:,} unknowns"
        if "_factors" not in vars(self):
            return title
        condition = f"condition number {self.condition_number:.3g}"
        return f"{title}: {self.problem_class}, rank {self.rank:,}, {condition}"


def _as_array(G: Any) -> Array:
    """The entries of a matrix, or of an operator from its products on the shorter side."""
    if not isinstance(G, LinearOperator):
        return dense(G)
    count, size = G.shape
    return np.asarray((G.H @ np.eye(count)).conj().T if count < size else G @ np.eye(size))


def _complement(columns: Array, rank: int) -> Array:
    size = len(columns)
    checks.fits_in_memory(f"A null space in {size:,} dimensions", 4.0 * size**2, "Use the rank.")
    return np.asarray(linalg.svd(columns)[0][:, rank:])
