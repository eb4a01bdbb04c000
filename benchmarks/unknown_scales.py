"""A deconvolution with both scales unknown, beside CUQIpy's Gibbs sampler; and the radar survey."""

from __future__ import annotations

import os
import time
from pathlib import Path

import numpy as np
import peers
from scipy import stats
from threadpoolctl import threadpool_limits

import bayesinv as bi
from bayesinv.diagnostics import ess, mcse
from bayesinv.models import deconvolution

SIZE, RATE, DRAWS = 128, 1e-4, 20_000

# The default of ten inner iterations leaves each draw of x unfinished, so it is raised.
CUQIPY = """
import time
import numpy as np
import cuqi
from cuqi.distribution import GMRF, Gamma, Gaussian, JointDistribution
from cuqi.sampler import Conjugate, HybridGibbs, LinearRTO

np.random.seed(0)
A = cuqi.model.LinearModel(np.array(given["matrix"]))
d, l = Gamma(1, given["rate"], name="d"), Gamma(1, given["rate"], name="l")
x = GMRF(np.zeros(A.domain_dim), lambda d: d, bc_type="zero", name="x")
y = Gaussian(A @ x, lambda l: 1 / l, name="y")
target = JointDistribution(d, l, x, y)(y=np.array(given["record"]))
sampler = HybridGibbs(target, {"x": LinearRTO(maxit=100), "d": Conjugate(), "l": Conjugate()})
sampler.warmup(100)
start = time.process_time()
sampler.sample(given["steps"])
seconds = time.process_time() - start
kept = {name: one.samples[:, 100:] for name, one in sampler.get_samples().items()}
noise, width = kept["l"][0] ** -0.5, kept["d"][0] ** -0.5
result = {"seconds": seconds, "x": kept["x"].T, "noise": noise, "width": width}
"""


def least_ess(draws: dict) -> float:
    columns = [draws["noise"], draws["width"], *np.transpose(draws["x"])]
    return min(ess(column) for column in columns)


def against_cuqipy() -> list[dict]:
    matrix, record = deconvolution.blur(SIZE, 4.0), deconvolution.synthetic(SIZE)[0]
    scale = stats.gengamma(1, -2, scale=RATE**0.5)  # The precision is Gamma(1, RATE).
    field = bi.priors.Smoothness(SIZE, sigma="width", boundary="zero")
    likelihood = bi.likelihoods.Gaussian(matrix, record, sigma="noise")
    problem = bi.Problem(likelihood, {"x": field, "noise": scale, "width": scale})
    start = time.process_time()
    posterior = problem.solve(ess=DRAWS, seed=0)
    draws = {name: posterior[name] for name in posterior}
    ours = 1 / (time.process_time() - start) * least_ess(draws)
    peer = peers.run("cuqipy", CUQIPY, matrix=matrix, record=record, rate=RATE, steps=2000)
    theirs = least_ess(peer) / peer["seconds"]
    table = posterior.summary()
    columns = np.vstack([np.transpose(peer["x"]), peer["noise"], peer["width"]])
    gap = max(
        max(abs(c.mean() - mean) / mcse(c), abs(c.std() - sd) / mcse(c, "sd"))
        for c, mean, sd in zip(columns, table["mean"], table["sd"])
    )
    return [
        {
            "workload": f"{SIZE}-point deconvolution, both scales unknown, {DRAWS:,} draws",
            "ours": f"{ours:,.0f} effective draws/s",
            "peer": f"CUQIpy {theirs:.1f} effective draws/s",
            "ratio": f"{ours / theirs:,.0f}x",
            "goal": "1,000x",
            "met": bool(ours / theirs >= 1000 and posterior.trusted),
        },
        {
            "workload": "The same: largest gap from CUQIpy among all means and sds",
            "ours": f"{gap:.1f} Monte Carlo errors",
            "peer": "",
            "ratio": "",
            "goal": "under 4.5",
            "met": bool(gap < 4.5),
        },
    ]


def radar(folder: Path) -> dict:
    start = time.process_time()
    table = np.loadtxt(folder / "measured/crosshole-radar/AM13_data.eas", skiprows=8)
    edges = np.linspace(0, 5, 41), np.linspace(1, 12, 89)
    rays = bi.operators.straight_rays(table[:, :2], table[:, 2:4], edges)
    scale = bi.priors.LogUniform(1e-3, 100)
    prior = {
        "slowness": bi.priors.Smoothness((40, 88), sigma="width"),
        "noise": scale,
        "width": scale,
    }
    posterior = bi.Problem(bi.likelihoods.Gaussian(rays, table[:, 4], sigma="noise"), prior).solve(
        seed=0
    )
    velocity = 1 / posterior["slowness"]
    mean, sd = velocity.mean(), np.median(velocity.std(axis=0))
    seconds = time.process_time() - start
    return {
        "workload": "Cross-hole radar, 40 x 88 cells, both scales unknown, 1,000 draws",
        "ours": f"{seconds:.1f} s; velocity {mean:.3f} m/ns, sd {sd:.4f}",
        "peer": "",
        "ratio": "",
        "goal": "10 s",
        "met": bool(seconds < 10 and posterior.trusted),
    }


def measure() -> list[dict]:
    folder = os.environ.get("BAYESINV_REFERENCE_DATA")
    with threadpool_limits(1):
        return against_cuqipy() + ([radar(Path(folder))] if folder else [])


if __name__ == "__main__":
    print(*measure(), sep="\n")
