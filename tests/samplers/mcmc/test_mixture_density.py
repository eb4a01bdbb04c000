"""A mixture's density against SciPy's, however many components there are to work on at once."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from bayesinv.samplers.mcmc.mixture_density import CROWDED, log_mixture
from bayesinv.samplers.mcmc.mixture_reduction import merged_peaks
from bayesinv.samplers.mcmc.student_mixture import Mixture, triangular
from bayesinv.samplers.optimize.peaks import Peak


def random_mixture(rng, count, size, dfs=(3.0, 5.0, 28.0)):
    roots = [triangular(rng.normal(size=(size, size)) + 2 * np.eye(size)) for _ in range(count)]
    centres = 3 * rng.normal(size=(count, size))
    return Mixture(rng.dirichlet(np.ones(count)), centres, np.array(roots), rng.choice(dfs, count))


def log_parts(mixture, points):
    fields = zip(mixture.weights, mixture.centres, mixture.roots, mixture.dfs)
    return np.array(
        [
            np.log(weight) + stats.multivariate_t(centre, root @ root.T, df).logpdf(points)
            for weight, centre, root, df in fields
        ]
    )


@pytest.mark.parametrize("count", [3, CROWDED, 50])
@pytest.mark.parametrize("dfs", [(3.0, 5.0, 28.0), (4.5,), (50.0,)])
def test_density_shares_and_owners(count, dfs, seed):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, count, 3, dfs)
    # The farthest points are where the densities themselves underflow.
    points = rng.normal(size=(40, 3)) * np.geomspace(1, 1e9, 40)[:, None]
    parts = log_parts(mixture, points)
    assert mixture.log_density(points) == pytest.approx(special.logsumexp(parts, axis=0))
    assert mixture.shares(points) == pytest.approx(special.softmax(parts, axis=0), abs=1e-6)
    assert np.array_equal(mixture.owners(points), parts.argmax(axis=0))


def test_a_kernel_reads_a_state_without_its_log_density(seed):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, 40, 2)
    states = rng.normal(size=(1, 3))
    at_state = numba.njit(lambda q, states, shares: log_mixture(q, 5, 30, states, 0, shares))
    expected = special.logsumexp(log_parts(mixture, states[:, :2])[5:30])
    assert at_state(mixture.tables, states, np.empty(40)) == pytest.approx(expected)


def test_merged_peaks_keep_the_mass_and_mean_of_each_cluster(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(30, 2))
    points[:10, 0] += 1000
    peaks = [Peak(point, 0.0, np.eye(2)) for point in points]
    merged = merged_peaks(peaks, 2)
    order = np.argsort(merged.centres[:, 0])
    assert merged.weights[order] == pytest.approx([2 / 3, 1 / 3])
    means = [points[10:].mean(axis=0), points[:10].mean(axis=0)]
    assert merged.centres[order] == pytest.approx(np.array(means))
