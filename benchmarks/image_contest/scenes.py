"""The pictures and their settings, in plain NumPy so that every peer can make them."""

import numpy as np

BLUR = 2.0  # The Gaussian's standard deviation, in pixels.
NOISE = 0.02
EDGE_SCALE = 0.05
BACKGROUND = 2.0
LOG_STEP = 0.2
WEDGE = 90  # Degrees, of the 180 that a whole scan would cover.
VIEWS = 30
RAY_NOISE = 0.01  # Of the largest datum.


def blocks(side):
    """Flat shapes with sharp edges, from 0 to 1."""
    y, x = (np.indices((side, side)) + 0.5) / side
    image = np.zeros((side, side))
    image[np.hypot(x - 0.38, y - 0.4) < 0.25] = 0.6
    image[(abs(x - 0.35) < 0.1) & (abs(y - 0.38) < 0.07)] = 1.0
    image[(abs(x - 0.78) < 0.12) & (abs(y - 0.75) < 0.15)] = 0.8
    image[np.hypot(x - 0.25, y - 0.83) < 0.08] = 0.3
    return image


def glow(side):
    """A soft ring and a spot, from 5 to about 100 counts."""
    y, x = (np.indices((side, side)) + 0.5) / side
    ring = 70 * np.exp(-(((np.hypot(x - 0.4, y - 0.4) - 0.22) / 0.07) ** 2))
    return 5 + ring + 100 * np.exp(-((np.hypot(x - 0.8, y - 0.75) / 0.08) ** 2))


def line_kernel():
    """The blur along one axis."""
    weights = np.exp(-((np.arange(-4 * BLUR, 4 * BLUR + 1) / BLUR) ** 2) / 2)
    return weights / weights.sum()


def line_blur(side):
    """The same as a matrix, with mirrored edges."""
    kernel = line_kernel()
    padded = np.pad(np.eye(side), [(len(kernel) // 2,) * 2, (0, 0)], "symmetric")
    return sum(weight * padded[shift : shift + side] for shift, weight in enumerate(kernel))


def picture(name, side):
    """The data of ``"edges"`` or of ``"counts"``."""
    rng = np.random.default_rng(0)
    blur = line_blur(side)
    if name == "edges":
        return rng.normal(blur @ blocks(side) @ blur.T, NOISE)
    return rng.poisson(blur @ glow(side) @ blur.T + BACKGROUND).astype(float)


def limited_angles(side):
    """The rays of a scan with parallel beams, as starts and ends, and the edges of the pixels."""
    angles = np.radians(np.linspace(-WEDGE / 2, WEDGE / 2, VIEWS))[:, None]
    offsets = np.arange(side) + 0.5 - side / 2
    middles = side / 2 + np.stack([offsets * np.cos(angles), offsets * np.sin(angles)], axis=-1)
    along = side * np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
    edges = np.arange(side + 1.0)
    return (middles - along).reshape(-1, 2), (middles + along).reshape(-1, 2), (edges, edges)


def objective(image, data):
    """Minus the log-density of the problem ``"edges"``, without its constant."""
    blur = line_blur(len(image))
    misfit = np.sum((blur @ image @ blur.T - data) ** 2) / (2 * NOISE**2)
    return float(misfit + sum(np.abs(np.diff(image, axis=k)).sum() for k in (0, 1)) / EDGE_SCALE)
