"""Time and peak memory of large linear problems, and of ones a tenth of their size."""

from __future__ import annotations

import peers

SCRIPT = """
import resource, time
import numpy as np
from scipy import sparse
import bayesinv as bi

side, rng = given["side"], np.random.default_rng(0)
u, v = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
scene = np.sin(5 * u) * np.cos(3 * v) + 0.5 * np.exp(-30 * (u**2 + v**2))
start = time.process_time()
if given["kind"] == "deblurring":
    forward = bi.operators.Convolution(bi.operators.gaussian_kernel((3, 3)), scene.shape)
    prior = bi.priors.Smoothness(scene.shape, sigma=0.02)
else:
    forward = sparse.eye_array(scene.size, format="csr")[rng.random(scene.size) < 0.2]
    prior = bi.priors.Smoothness(scene.shape, sigma=0.002, order=2)
data = rng.normal(forward @ scene.ravel(), 0.01)
likelihood = bi.likelihoods.Gaussian(forward, data, sigma=0.01)
posterior = bi.Problem(likelihood, {"x": prior}).solve(seed=0)
kept = posterior.mean("x"), posterior.std("x"), posterior.draw(10)["x"], repr(posterior)
seconds = time.process_time() - start
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
covered = np.mean(np.abs(kept[0] - scene) < 3 * kept[1])
right = posterior.trusted and bool(covered > 0.99)
result = {"seconds": seconds, "gigabytes": peak / 1e9, "right": right}
"""


def row(kind: str, side: int, seconds: float, gigabytes: float) -> dict:
    whole, tenth = (
        peers.run(None, SCRIPT, kind=kind, side=n) for n in (side, round(side / 10**0.5))
    )
    return {
        "workload": f"{side} x {side} {kind}: mean, standard deviations and 10 draws",
        "ours": f"{whole['seconds']:.1f} s, {whole['gigabytes']:.2f} GB",
        "peer": f"a tenth of the size: {tenth['seconds']:.2f} s, {tenth['gigabytes']:.2f} GB",
        "ratio": f"{whole['seconds'] / tenth['seconds']:.0f}x the time",
        "goal": f"{seconds} s, {gigabytes} GB",
        "met": whole["right"] and whole["seconds"] < seconds and whole["gigabytes"] < gigabytes,
    }


def measure() -> list[dict]:
    return [row("deblurring", 1024, 10, 1), row("sparse interpolation", 317, 60, 2)]


if __name__ == "__main__":
    print(*measure(), sep="\n")
