"""Each prior, noise and kind of operator, against a sampler that moves one pixel at a time."""

import numpy as np
import pytest
from small_images import CASES

WORST = 6.0  # Monte Carlo errors, for the worst of 12,000 comparisons in all.
TYPICAL = 1.6  # Their root mean square. The pixels are correlated, so it scatters widely about 1.


@pytest.mark.validation
@pytest.mark.parametrize("case", CASES)
def test_every_pixel_and_scale_agrees(case, seed):
    posterior = CASES[case].problem().solve("hmc", ess=400, seed=seed)
    assert posterior.trusted
    gaps = []
    for name, summary in CASES[case].reference(seed).items():
        ours = {"mean": posterior.mean(name), "std": posterior.std(name)}
        ours["q05"], ours["q95"] = posterior.quantile(name, [0.05, 0.95])
        for statistic, found in ours.items():
            expected, error = getattr(summary, statistic)
            # Ours is the reference's error, scaled to the smaller number of effective draws.
            gaps.append(
                np.ravel(
                    (found - expected) / error / np.sqrt(1 + summary.ess / posterior.ess(name))
                )
            )
    gaps = np.concatenate(gaps)
    assert np.abs(gaps).max() < WORST and np.sqrt(np.mean(gaps**2)) < TYPICAL
