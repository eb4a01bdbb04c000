"""The benchmarks' forward models, in plain NumPy, so that every library runs the same ones.

The unknowns may be numbers, or columns with a row for each walker.
"""

import numpy as np
from scipy import linalg

WAVES = np.arange(1, 41) * np.pi / 10
RATES = 2.0 * WAVES**2


def spring(x, c, k):
    w = np.sqrt(k - c**2 / 4)
    return np.exp(-c * x / 2) * (np.cos(w * x) + c / (2 * w) * np.sin(w * x))


def spring_by_scipy(x, c, k):
    """The same at whole seconds, through a function that numba cannot compile."""
    step, states = linalg.expm(np.array([[0.0, 1.0], [-k, -c]])), [np.array([1.0, 0.0])]
    for _ in x:
        states.append(step @ states[-1])
    return np.array(states)[1:, 0]


def diffusivity(x, D):
    """`x` has a row for each sine wave: its share of the pulse at each place."""
    return np.exp(-D * RATES) @ x


def decay(x, amplitude, rate, background):
    return amplitude * np.exp(-rate * x) + background


def gauss1(x, b1, b2, b3, b4, b5, b6, b7, b8):
    peaks = b3 * np.exp(-(((x - b4) / b5) ** 2)) + b6 * np.exp(-(((x - b7) / b8) ** 2))
    return b1 * np.exp(-b2 * x) + peaks


def thurber(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + x * (b2 + x * (b3 + x * b4))) / (1 + x * (b5 + x * (b6 + x * b7)))


def predation(t, y, alpha, beta, gamma, delta):
    return (alpha - beta * y[1]) * y[0], (delta * y[0] - gamma) * y[1]


def log_posterior(case):
    """For a formula with uniform priors and Gaussian noise; takes one point or rows of them.

    An unknown noise level comes last, and is log-uniform.
    """
    forward, x, y = globals()[case["model"]], np.array(case["x"]), np.array(case["y"])
    (lower, upper), known = np.array(list(case["bounds"].values())).T, case["sigma"]

    def one(point):
        if np.any(point <= lower) or np.any(point >= upper):
            return -np.inf
        residual = forward(x, *(point if known else point[:-1])) - y
        if known:
            return -0.5 * (residual @ residual) / known**2
        return -0.5 * (residual @ residual) / point[-1] ** 2 - (len(y) + 1) * np.log(point[-1])

    def many(points):
        inside, out = np.all((points > lower) & (points < upper), 1), np.full(len(points), -np.inf)
        columns = points[inside].T[:, :, None]
        sigma = known or columns[-1, :, 0]
        squares = np.sum((forward(x, *(columns if known else columns[:-1])) - y) ** 2, axis=1)
        out[inside] = -0.5 * squares / sigma**2 - (len(y) + 1) * np.log(sigma)
        return out

    return one, many
