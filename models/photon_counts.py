"""A faint image from blurred counts of photons.

Each pixel's count is Poisson, and its mean is the blurred image. Bright pixels are noisier than
dark ones and none can be negative, so a Gaussian fit would be biased. The prior is on the logarithm
of the image, which keeps it positive.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import bayesinv as bi
from bayesinv.models import deblurring
from bayesinv.models.common import grid, number, require


def operator(shape: tuple[int, ...], blur: ArrayLike) -> Any:
    """The blur as a sparse matrix.

    Parameters
    ----------
    shape
        The image's numbers of rows and of columns.
    blur
        The point-spread function: a Gaussian's standard deviation in pixels, or a 2-D array. It may
        not be negative.
    """
    kernel = deblurring.operator(shape, blur).kernel
    require("blur", kernel, kernel >= 0, "zero or more everywhere")
    size, margins = int(np.prod(shape)), [((n - 1) // 2, n // 2) for n in kernel.shape]
    mirrored = np.pad(np.arange(size).reshape(shape), margins, "symmetric")
    sources = np.lib.stride_tricks.sliding_window_view(mirrored, kernel.shape).ravel()
    weights, rows = np.tile(kernel[::-1, ::-1].ravel(), size), np.arange(size).repeat(kernel.size)
    return sparse.csr_array((weights, (rows, sources)), (size, size))


def synthetic(
    size: int = 12, *, blur: float = 0.5, seed: int = 0
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The counts, and the true image. It is blurred on a grid three times finer.

    Parameters
    ----------
    size
        The number of pixels along each side of the image.
    blur
        The standard deviation of the Gaussian blur, in pixels.
    seed
        Seeds the Poisson counts.
    """
    exact, image = deblurring.blurred_scene(size, blur)
    return np.random.default_rng(seed).poisson(10 + 100 * exact), 10 + 100 * image


def problem(
    counts: ArrayLike | None = None,
    *,
    blur: ArrayLike = 0.5,
    roughness: float = 0.7,
    missing: str = "error",
) -> bi.Problem:
    """The `image` of mean counts before the blur, which includes any background.

    Parameters
    ----------
    counts
        Rows and columns of whole numbers of photons. The default data are synthetic.
    blur
        The point-spread function: a Gaussian's standard deviation in pixels, or a 2-D array. It may
        not be negative.
    roughness
        The typical step between neighbouring pixels in the image's natural logarithm.
    missing
        With ``"drop"``, NaN and masked pixels are filled in. Otherwise they are an error.

    Examples
    --------
    >>> problem().prior["image"].shape
    (12, 12)
    """
    if counts is None:
        counts = synthetic(blur=0.5 if np.ndim(blur) else number("blur", blur))[0]
    counts = grid("counts", counts, "rows and columns of photon counts", gaps=True)
    likelihood = bi.likelihoods.Poisson(operator(counts.shape, blur), counts, missing=missing)
    require("The total count", np.nansum(counts), np.nansum(counts) > 0, "positive")
    smooth = bi.priors.Smoothness(counts.shape, sigma=roughness, log=True)
    return bi.Problem(likelihood, {"image": smooth})
