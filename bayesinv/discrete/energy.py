"""A binary-image problem reduced to the tables that make a pixel's update local."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..algebra.maps import LinearMap, responses
from ..likelihoods import Gaussian
from ..priors.ising import Ising
from ..samplers import checks
from ..samplers.arrays import Array
from ..samplers.errors import InputError, listing
from ..samplers.meter import Meter
from ..wiring import Wiring


class Lattice(NamedTuple):
    """The height ``coupling * sum x_i x_j + field.x - |data - A x|^2 / 2`` of an image x.

    A datum that sees one pixel is folded into `field`, so denoising leaves A with no rows. A state
    has one more entry than the image: a zero, which is the neighbour beyond every edge.

    Attributes
    ----------
    order
        The pixels, one colour of the chequerboard after the other.
    parity
        Each pixel's colour, as -1 or +1.
    starts, rows, entries, norms
        The whitened A by compressed columns, and their squared lengths.
    """

    coupling: float
    neighbours: Array
    order: Array
    parity: Array
    field: Array
    data: Array
    starts: Array
    rows: Array
    entries: Array
    norms: Array

    @property
    def size(self) -> int:
        return len(self.field)

    @property
    def pairwise(self) -> bool:
        """Whether pixels interact only with their neighbours."""
        return not len(self.data)

    @property
    def cost(self) -> float:
        """The work of one sweep, in updates of a pairwise pixel."""
        return 20 + (self.size if self.pairwise else 3 * self.size + len(self.entries) / 3)

    @property
    def matrix(self) -> Any:
        columns = self.entries, self.rows.astype(np.int64), self.starts.astype(np.int64)
        return sparse.csc_array(columns, shape=(len(self.data), self.size))

    def states(self, images: Array) -> Array:
        """States for flat images of shape (count, size)."""
        return np.ascontiguousarray(np.pad(images, ((0, 0), (0, 1))), np.int8)

    def random_states(self, count: int, rng: np.random.Generator) -> Array:
        return self.states(2 * rng.integers(2, size=(count, self.size), dtype=np.int8) - 1)

    @property
    def softness(self) -> float:
        """The weight, at most 1, at which the misfit resists a flip no more than the prior does."""
        return float(min(1.0, max(0.5, abs(self.coupling)) / max(self.norms.mean(), 1e-300)))

    def coupling_at(self, beta: Any) -> Any:
        """The coupling to temper with, so that the prior is whole before the data freeze flips."""
        return self.coupling / np.maximum(beta, self.softness)

    def softened(self, weight: float) -> Lattice:
        """The same lattice with its misfit multiplied by `weight`."""
        root = math.sqrt(weight)
        return self._replace(
            data=root * self.data, entries=root * self.entries, norms=weight * self.norms
        )


def build(shape: tuple[int, ...], coupling: float, A: Any = None, b: Any = None) -> Lattice:
    """The lattice for whitened data ``b = A x + noise``, or for the prior alone."""
    size = math.prod(shape)
    A, b = (sparse.csr_array((0, size)), np.zeros(0)) if A is None else (sparse.csr_array(A), b)
    A.eliminate_zeros()
    seen = np.diff(A.indptr)
    field = b[seen == 1] @ A[seen == 1]
    A, b = A[seen > 1], b[seen > 1]
    if len(b) > 2 * size and A.nnz > size**2:
        # Tall and full: the triangular factor has the same misfit, up to a constant.
        (triangle,) = linalg.qr(np.column_stack([A.toarray(), b]), mode="r")
        A, b = triangle[:size, :size], triangle[:size, size]
    A = sparse.csc_array(A)

    index = np.pad(np.arange(size).reshape(shape), 1, constant_values=size)
    inner = (slice(1, -1),) * len(shape)
    beside = [
        np.roll(index, by, axis)[inner].ravel() for axis in range(len(shape)) for by in (1, -1)
    ]
    beside += [np.full(size, size)] * (4 - len(beside))  # The kernels read at least four.
    colour = np.indices(shape).sum(axis=0).ravel() % 2
    return Lattice(
        float(coupling),
        np.column_stack(beside).astype(np.uint32),
        np.argsort(colour, kind="stable").astype(np.uint32),
        (1 - 2 * colour).astype(np.int8),
        np.array(field, float),
        np.array(b, float),
        A.indptr.astype(np.uint64),
        A.indices.astype(np.uint32),
        np.array(A.data, float),
        np.array((A**2).sum(axis=0), float),
    )


class Image:
    """A problem whose one unknown has an Ising prior. Any other use of that prior is refused."""

    def __init__(self, wiring: Wiring, meter: Meter) -> None:
        self.wiring = wiring
        self.name, prior = next((k, p) for k, p in wiring.priors.items() if isinstance(p, Ising))
        if len(wiring.priors) > 1:
            others = listing(repr(name) for name in wiring.priors if name != self.name)
            raise InputError(
                f"The binary image {self.name!r} must be the only unknown, but found {others} too. "
                "Give those as numbers."
            )
        blocks, data, self._constant = [], [], 0.0
        for index, likelihood in enumerate(wiring.likelihoods):
            if not isinstance(likelihood, Gaussian):
                raise InputError(
                    f"The binary image {self.name!r} needs likelihoods.Gaussian, but found "
                    f"{type(likelihood).__name__}. For other noise, use discrete.metropolis."
                )
            matrix, offset = self._affine_form(index, meter)
            noise = likelihood._noise({})
            blocks.append(sparse.csr_array(noise.whitener @ matrix[likelihood._kept]))
            data.append(noise.whitener @ likelihood._at_data(likelihood.data - offset))
            self._constant -= noise.log_scale + noise.size * math.log(2 * math.pi) / 2
        self._A, self._b = sparse.vstack(blocks, format="csr"), np.concatenate(data)
        self.lattice = build(prior.shape, prior.coupling, self._A, self._b)
        self.shape = prior.shape

    def log_density(self, image: Array) -> float:
        """The log-likelihood of a flat image, plus coupling * sum x_i x_j."""
        x = np.append(image, 0.0)
        bonds = x[:-1] @ x[self.lattice.neighbours].sum(axis=1) / 2
        misfit = np.sum((self._b - self._A @ x[:-1]) ** 2)
        return float(self.lattice.coupling * bonds - misfit / 2 + self._constant)

    def _affine_form(self, index: int, meter: Meter) -> tuple[Any, Any]:
        """One forward model as a sparse matrix and an offset."""
        likelihood, size = self.wiring.likelihoods[index], self.wiring.unknowns.size
        forward = likelihood._forward
        if isinstance(forward, LinearMap):
            if not forward.matrix_free:
                return sparse.csr_array(forward.source), 0.0
            if forward.shape[0] < size:
                return _responses(forward.adjoint, forward.shape[0], meter), 0.0
            return _responses(forward.apply, size, meter).T.tocsr(), 0.0

        def predict(image: Array) -> Array:
            result = likelihood._at_data(self.wiring.predict(index, image))
            full = np.zeros(likelihood.data.size)
            full[likelihood._kept] = checks.finite("The model's result", result)
            return full

        # A function is only ever given binary images: all dark, then with one pixel lit.
        meter.reserve(10)
        meter.spend(10)
        dark = predict(-np.ones(size))
        matrix = _responses(lambda unit: (predict(2 * unit - 1) - dark) / 2, size, meter).T.tocsr()
        tolerance = 1e-9 * abs(matrix).sum(axis=1).max() + 1e-15 * size * np.abs(dark)
        rng = np.random.default_rng(0)
        for share in np.linspace(0.2, 1, 9):
            image = np.where(rng.random(size) < share, 1.0, -1.0)
            if not np.all(np.abs(predict(image) - dark - matrix @ (image + 1)) <= tolerance):
                raise InputError(
                    f"The forward model is not linear in the binary image {self.name!r}, which an "
                    "Ising prior needs. For a nonlinear model, use discrete.metropolis."
                )
        return matrix, (dark + matrix @ np.ones(size)).reshape(likelihood.data.shape)


def _responses(apply: Callable[[Array], Array], count: int, meter: Meter) -> Any:
    """`responses`, charged to the meter."""
    meter.reserve(count)
    meter.progress.phase("tabulating the map", meter.spent + count)

    def counted(unit: Array) -> Array:
        response = apply(unit)
        meter.spend(1)
        return response

    return responses(counted, count, "Use a smaller image.")
