"""Posteriors of 12 x 12 images, each declared to bayesinv and to an independent sampler.

``CASES[name].problem()`` is the `Problem`, with the image "x", and the prior's scale "b" and the
noise level "s" where they are unknown. ``CASES[name].reference(seed)`` has a `single_pixel.Summary`
for each of those names. Its matrices come from SciPy and from geometry, not from bayesinv.
"""

import dataclasses

import numpy as np
import pylops
import single_pixel
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator
from single_pixel import PIXELS, SHAPE

import bayesinv as bi

ROWS, COLUMNS = np.indices(SHAPE)


def glow(row, column, width):
    return np.exp(-((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / (2 * width**2))


# Each scene lies between 0 and about 1, and none is symmetric.
BLOCKS = np.zeros(SHAPE)
BLOCKS[2:7, 1:6] = 1.0
BLOCKS[6:10, 7:11] = 0.6
GLOW = glow(4, 3.5, 2.2) + 0.6 * glow(8, 8.5, 1.6)
STARS = glow(2, 3, 0.6) + 0.7 * glow(8, 9, 0.7) + 0.5 * glow(9, 2, 0.5) + 0.4 * glow(4, 8, 0.5)

ROUND = np.outer([0.15, 0.7, 0.15], [0.15, 0.7, 0.15])
WIDE = np.outer([0.25, 0.5, 0.25], [0.25, 0.5, 0.25])
# Neither symmetric nor separable, so that a flipped kernel or a wrong adjoint shows.
SKEWED = np.array([[0.0, 0.08, 0.0], [0.05, 0.6, 0.15], [0.0, 0.04, 0.08]])

RAY_ANGLES = np.radians(np.linspace(-55, 55, 8))
RAY_OFFSETS = np.linspace(-6.05, 6.05, 12)


def blur_matrix(kernel, mode):
    units = np.eye(PIXELS).reshape(PIXELS, *SHAPE)
    return np.array([ndimage.convolve(unit, kernel, mode=mode).ravel() for unit in units]).T


def ray_ends():
    """Parallel beams that start and end outside the grid, whose cells are unit squares."""
    angles, offsets = (grid.ravel() for grid in np.meshgrid(RAY_ANGLES, RAY_OFFSETS, indexing="ij"))
    along = np.column_stack([np.cos(angles), np.sin(angles)])
    across = np.column_stack([-np.sin(angles), np.cos(angles)])
    middles = np.array(SHAPE) / 2 + offsets[:, None] * across
    return middles - max(SHAPE) * along, middles + max(SHAPE) * along


def ray_matrix():
    """The length of each ray in each cell, by clipping it to the cell along each axis in turn."""
    starts, ends = (points[:, None] for points in ray_ends())
    corners = np.column_stack([ROWS.ravel(), COLUMNS.ravel()])
    crossings = np.array([(corners + side - starts) / (ends - starts) for side in (0, 1)])
    enters = crossings.min(axis=0).max(axis=-1)
    leaves = crossings.max(axis=0).min(axis=-1)
    return np.maximum(leaves - enters, 0) * np.linalg.norm(ends - starts, axis=-1)


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """One posterior. `b` and `s` are numbers, or the ends of a log-uniform prior."""

    prior: str
    noise: str
    scene: np.ndarray
    operator: str
    b: float | tuple
    s: float | tuple | None = None
    true_s: float | None = None  # For making the data, where s is unknown.
    kernel: np.ndarray = dataclasses.field(default_factory=ROUND.copy)
    background: float = 0.0
    missing: bool = False
    order: int = 1
    lower: float | None = None
    upper: float | None = None
    thin: int = 4  # Enough sweeps to a draw for an effective sample size of 3,000 everywhere.
    data_seed: int = 0

    def matrix(self):
        """The operator as a dense matrix, without the help of bayesinv or PyLops."""
        if self.operator == "rays":
            return ray_matrix()
        return blur_matrix(self.kernel, "constant" if self.operator == "pylops" else "reflect")

    def data(self):
        """An image for a `Convolution`, and otherwise a vector."""
        rng = np.random.default_rng(self.data_seed)
        expected = self.matrix() @ self.scene.ravel() + self.background
        if self.noise == "poisson":
            data = rng.poisson(expected).astype(float)
        else:
            data = rng.normal(expected, self.true_s or self.s)
        if self.missing:
            data[rng.choice(data.size, data.size // 12, replace=False)] = np.nan
        return data.reshape(SHAPE) if self.operator == "convolution" else data

    def problem(self):
        """The declaration to bayesinv."""
        forward = self._forward()
        missing = "drop" if self.missing else "error"
        if self.noise == "poisson":
            likelihood = bi.likelihoods.Poisson(forward, self.data(), missing=missing)
        else:
            sigma = "s" if np.ndim(self.s) else self.s
            likelihood = bi.likelihoods.Gaussian(forward, self.data(), sigma=sigma, missing=missing)
        priors = {"x": self._image_prior()}
        for name, scale in {"b": self.b, "s": self.s}.items():
            if np.ndim(scale):
                priors[name] = bi.priors.LogUniform(*scale)
        return bi.Problem(likelihood, priors)

    def reference(self, seed):
        """The single-pixel sampler's summary of each unknown, by name."""
        return single_pixel.sample(
            self.matrix(),
            self.data(),
            noise=self.noise,
            prior=self.prior,
            b=self.b,
            s=self.s,
            background=self.background,
            order=self.order,
            lower=self.lower,
            upper=self.upper,
            thin=self.thin,
            seed=seed,
        )

    def linear_map(self):
        """The operator in the form that bayesinv is given."""
        match self.operator:
            case "convolution":
                return bi.operators.Convolution(self.kernel, SHAPE)
            case "sparse":
                return sparse.csr_array(self.matrix())
            case "dense":
                return self.matrix()
            case "linear_operator":
                matrix = self.matrix()
                return LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)
            case "pylops":
                centre = tuple(width // 2 for width in self.kernel.shape)
                return pylops.signalprocessing.Convolve2D(SHAPE, self.kernel, offset=centre)
            case "rays":
                edges = [np.arange(length + 1) for length in SHAPE]
                return bi.operators.straight_rays(*ray_ends(), edges)
        raise ValueError(f"No operator is called {self.operator!r}.")

    def _forward(self):
        operator = self.linear_map()
        background = self.background
        if not background:
            return operator
        if self.operator == "convolution":
            return lambda x: operator @ x + background
        return lambda x: operator @ x.ravel() + background

    def _image_prior(self):
        b = "b" if np.ndim(self.b) else self.b
        bounds = {"lower": self.lower, "upper": self.upper}
        match self.prior:
            case "total_variation":
                return bi.priors.TotalVariation(SHAPE, scale=b, order=self.order, **bounds)
            case "edge_preserving":
                return bi.priors.EdgePreserving(SHAPE, scale=b, order=self.order, **bounds)
            case "smoothness":
                return bi.priors.Smoothness(SHAPE, sigma=b, order=self.order, **bounds)
            case "log_smoothness":
                return bi.priors.Smoothness(SHAPE, sigma=b, order=self.order, log=True)
            case "laplace":
                return bi.priors.Laplace(0, scale=b, size=SHAPE, **bounds)
        raise ValueError(f"No prior is called {self.prior!r}.")


CASES = {
    "tv_gaussian": Case(
        "total_variation",
        "gaussian",
        scene=BLOCKS,
        operator="convolution",
        b=0.15,
        s=0.08,
        data_seed=1,
    ),
    "tv_gaussian_both_bounds_missing": Case(
        "total_variation",
        "gaussian",
        scene=BLOCKS,
        operator="sparse",
        kernel=SKEWED,
        b=0.2,
        s=0.1,
        lower=0,
        upper=1,
        missing=True,
        data_seed=2,
    ),
    "tv_gaussian_unknown_b_s": Case(
        "total_variation",
        "gaussian",
        scene=BLOCKS,
        operator="convolution",
        kernel=WIDE,
        b=(0.01, 2),
        s=(0.01, 1),
        true_s=0.08,
        data_seed=3,
    ),
    "tv_gaussian_rays": Case(
        "total_variation",
        "gaussian",
        scene=BLOCKS,
        operator="rays",
        b=0.12,
        s=0.4,
        lower=0,
        thin=8,
        data_seed=4,
    ),
    "tv_poisson_background": Case(
        "total_variation",
        "poisson",
        scene=40 * BLOCKS,
        operator="convolution",
        b=5,
        background=2,
        lower=0,
        data_seed=5,
    ),
    "tv_poisson_faint": Case(
        "total_variation",
        "poisson",
        scene=3 * BLOCKS,
        operator="convolution",
        b=0.7,
        lower=0,
        data_seed=6,
    ),
    "tv_poisson_unknown_b": Case(
        "total_variation",
        "poisson",
        scene=10 + 60 * BLOCKS,
        operator="pylops",
        kernel=SKEWED,
        b=(0.5, 100),
        lower=0,
        data_seed=7,
    ),
    "cauchy_gaussian": Case(
        "edge_preserving",
        "gaussian",
        scene=BLOCKS,
        operator="convolution",
        b=0.1,
        s=0.08,
        data_seed=8,
    ),
    "cauchy_gaussian_unknown_b": Case(
        "edge_preserving",
        "gaussian",
        scene=BLOCKS + 0.5 * GLOW,
        operator="dense",
        kernel=SKEWED,
        b=(0.01, 2),
        s=0.05,
        thin=3,
        data_seed=9,
    ),
    "cauchy_poisson_background": Case(
        "edge_preserving",
        "poisson",
        scene=50 * BLOCKS,
        operator="sparse",
        b=6,
        background=3,
        lower=0,
        thin=3,
        data_seed=10,
    ),
    "smooth_gaussian": Case(
        "smoothness", "gaussian", scene=GLOW, operator="convolution", b=0.15, s=0.05, data_seed=11
    ),
    "smooth_gaussian_lower_unknown_s": Case(
        "smoothness",
        "gaussian",
        scene=GLOW,
        operator="linear_operator",
        kernel=SKEWED,
        b=0.12,
        s=(0.01, 1),
        true_s=0.15,
        lower=0,
        data_seed=12,
    ),
    "smooth_gaussian_second_order_unknown_b": Case(
        "smoothness",
        "gaussian",
        scene=GLOW,
        operator="dense",
        b=(0.01, 2),
        s=0.05,
        order=2,
        lower=0,
        data_seed=13,
    ),
    "smooth_poisson_missing": Case(
        "smoothness",
        "poisson",
        scene=10 + 50 * GLOW,
        operator="convolution",
        kernel=SKEWED,
        b=7,
        missing=True,
        data_seed=14,
    ),
    "smooth_poisson_rays": Case(
        "smoothness",
        "poisson",
        scene=1 + 10 * GLOW,
        operator="rays",
        b=1.5,
        background=1,
        lower=0,
        thin=3,
        data_seed=15,
    ),
    "log_gaussian_background": Case(
        "log_smoothness",
        "gaussian",
        scene=0.2 + GLOW,
        operator="dense",
        b=0.3,
        s=0.05,
        background=0.5,
        data_seed=16,
    ),
    "log_gaussian_unknown_b_s": Case(
        "log_smoothness",
        "gaussian",
        scene=0.2 + GLOW,
        operator="convolution",
        kernel=WIDE,
        b=(0.03, 3),
        s=(0.005, 1),
        true_s=0.05,
        thin=7,
        data_seed=17,
    ),
    "log_poisson": Case(
        "log_smoothness",
        "poisson",
        scene=3 + 40 * GLOW,
        operator="linear_operator",
        kernel=SKEWED,
        b=0.4,
        thin=3,
        data_seed=18,
    ),
    "log_poisson_unknown_b_missing": Case(
        "log_smoothness",
        "poisson",
        scene=5 + 100 * GLOW,
        operator="convolution",
        b=(0.03, 3),
        background=2,
        missing=True,
        data_seed=19,
    ),
    "laplace_gaussian": Case(
        "laplace",
        "gaussian",
        scene=STARS,
        operator="pylops",
        kernel=SKEWED,
        b=0.06,
        s=0.03,
        data_seed=20,
    ),
    "laplace_gaussian_lower_unknown_s": Case(
        "laplace",
        "gaussian",
        scene=STARS,
        operator="convolution",
        b=0.05,
        s=(0.005, 1),
        true_s=0.04,
        lower=0,
        data_seed=21,
    ),
    "laplace_poisson_unknown_b": Case(
        "laplace",
        "poisson",
        scene=150 * STARS,
        operator="sparse",
        b=(0.3, 100),
        background=2,
        lower=0,
        data_seed=22,
    ),
}
