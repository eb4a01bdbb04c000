"""A signal from a blurred and noisy record of it.

The record is the signal convolved with a Gaussian. Blurring erases fine detail, so the data alone
cannot give it back, and a smoothness prior says how much to expect. The posterior is a formula.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bayesinv as bi
from bayesinv.models.common import columns, positive


def blur(size: int, width: float) -> NDArray[Any]:
    """The matrix that convolves `size` samples with a unit Gaussian, `width` samples in sd."""
    kernel = np.exp(-0.5 * (np.arange(1 - size, size) / width) ** 2)
    return np.asarray(
        kernel[np.subtract.outer(np.arange(size), np.arange(size)) + size - 1] / kernel.sum()
    )


def synthetic(
    size: int = 128, *, width: float = 4.0, sigma: float = 0.01, seed: int = 0
) -> tuple[NDArray[Any], NDArray[Any]]:
    """A record of two bumps, and the true signal. It is blurred on a grid five times finer."""
    position = (np.arange(5 * size) + 0.5) / (5 * size)
    fine = np.exp(-(((position - 0.3) / 0.09) ** 2)) + 0.6 * np.exp(
        -(((position - 0.65) / 0.06) ** 2)
    )
    record = (blur(5 * size, 5 * width) @ fine)[2::5]
    return record + np.random.default_rng(seed).normal(0, sigma, size), fine[2::5]


def problem(
    record: ArrayLike | None = None,
    *,
    width: float = 4.0,
    sigma: ArrayLike = 0.01,
    roughness: float = 0.008,
) -> bi.Problem:
    """`roughness` is the typical second difference of the signal. The default data are synthetic.

    Examples
    --------
    >>> problem().solve().mean("signal").shape
    (128,)
    """
    positive(width=width)
    (record,) = columns(lambda: [synthetic(width=width)[0]], 3, record=record)
    size = np.size(record)
    likelihood = bi.likelihoods.Gaussian(blur(size, width), record, sigma=sigma)
    return bi.Problem(likelihood, {"signal": bi.priors.Smoothness(size, sigma=roughness, order=2)})
