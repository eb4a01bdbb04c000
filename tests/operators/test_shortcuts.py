"""A quick form is found where there is one, and is the same map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from bayesinv.operators.shortcuts import Convolved, Separable, shortcut

GRID = (100, 14)
KERNEL = np.random.default_rng(0).uniform(size=(4, 3))
GAINS = np.random.default_rng(1).uniform(1, 2, GRID)
MAPS = {
    "mirrored": (lambda x: ndimage.gaussian_filter(x, (2, 1)), Separable),
    "nearest": (lambda x: ndimage.gaussian_filter(x, 1, mode="nearest"), Separable),
    "lopsided": (lambda x: ndimage.convolve1d(x, [1, 2, 4], 0, mode="constant"), Separable),
    "binned": (lambda x: x.reshape(50, 2, 7, 2).sum(axis=(1, 3)), Separable),
    "wrapped": (lambda x: ndimage.convolve(x, KERNEL, mode="wrap"), Convolved),
    "zero": (lambda x: ndimage.convolve(x, KERNEL, mode="constant"), Convolved),
    "another boundary": (lambda x: ndimage.convolve(x, KERNEL, mode="mirror"), type(None)),
    "uneven gains": (lambda x: GAINS * ndimage.gaussian_filter(x, 1), type(None)),
}


@pytest.mark.parametrize("name", MAPS)
def test_the_form_that_is_found(name):
    function, form = MAPS[name]
    rng = np.random.default_rng(2)
    image = rng.standard_normal(GRID)
    expected = function(image)
    found = shortcut(lambda flat: function(flat.reshape(GRID)).ravel(), GRID, expected.shape)
    assert type(found) is form
    if found is not None:
        weights = rng.standard_normal(expected.size)
        assert_allclose(found.apply(image.ravel()), expected.ravel(), atol=1e-9)
        assert found.adjoint(weights) @ image.ravel() == pytest.approx(weights @ expected.ravel())
        single = found.scaled(2.0, np.float32).apply(image.ravel().astype(np.float32))
        assert single.dtype == np.float32
        assert_allclose(single, 2 * expected.ravel(), atol=1e-4)
