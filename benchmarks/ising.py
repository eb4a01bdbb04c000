"""Binary images: the speed and memory of denoising, and how reliably annealing beats the truth."""

import subprocess
import sys
import time
import warnings

import numba
import numpy as np

import bayesinv as bi
from bayesinv.models import binary_denoising, row_column_sums

SIZE, SIGMA, COUPLING = 256, 2.0, 0.5

# In a process of its own, so that the peak is that of one solve, with the interpreter and numba.
MEMORY = f"""
import pathlib, re, resource, sys
from bayesinv.models import binary_denoising as model
picture = model.synthetic({SIZE}, sigma={SIGMA})[0]
repr(model.problem(picture, sigma={SIGMA}, coupling={COUPLING}).solve(seed=1, progress=False))
status = pathlib.Path("/proc/self/status")
if status.exists():  # On Linux, getrusage would count the parent's peak too.
    print(int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@numba.njit
def bare_loop(x, odds, table, sweeps):
    """Chequerboard Gibbs updates from tables, with an inline generator, and nothing recorded."""
    state = np.uint64(88172645463325252)
    for _ in range(sweeps):
        for colour in range(2):
            for i in range(1, x.shape[0] - 1):
                for j in range(1 + (i + colour) % 2, x.shape[1] - 1, 2):
                    around = x[i - 1, j] + x[i + 1, j] + x[i, j - 1] + x[i, j + 1]
                    up = odds[i - 1, j - 1] * table[around + 4]
                    state ^= state << np.uint64(13)
                    state ^= state >> np.uint64(7)
                    state ^= state << np.uint64(17)
                    u = np.int64(state >> np.uint64(11)) * 2.0**-53
                    x[i, j] = 2 * (u * (1 + up) < up) - 1


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def row(workload, ours, peer="", ratio="", goal="", met=True):
    return dict(workload=workload, ours=ours, peer=peer, ratio=ratio, goal=goal, met=bool(met))  # noqa: C408


def denoising():
    picture = binary_denoising.synthetic(SIZE, sigma=SIGMA)[0]
    x = np.pad(np.ones(picture.shape, np.int8), 1)
    tables = np.exp(2 * picture / SIGMA**2), np.exp(2 * COUPLING * np.arange(-4, 5))
    bare_loop(x, *tables, 1)
    bare = 4000 * SIZE**2 / timed(lambda: bare_loop(x, *tables, 4000))[1]

    binary_denoising.problem().solve(seed=1, progress=False)
    problem = binary_denoising.problem(picture, sigma=SIGMA, coupling=COUPLING)
    posterior, seconds = timed(lambda: problem.solve(seed=1, progress=False))
    ours = posterior.evaluations * SIZE**2 / seconds
    peak = float(subprocess.check_output([sys.executable, "-c", MEMORY])) / 1e6
    name = f"Denoising {SIZE} x {SIZE}"
    return [
        row(
            f"{name}, a whole solve ({seconds:.1f} s)",
            f"{ours:.2g} updates/s",
            f"bare numba loop {bare:.2g} updates/s",
            f"{ours / bare:.2f}",
            "at least 0.5, and trusted",
            ours >= bare / 2 and posterior.trusted,
        ),
        row(f"{name}, peak memory", f"{peak:.0f} MB", goal="under 300 MB", met=peak < 300),
    ]


def log_weight(image, rows, columns):
    bonds = np.sum(image[1:] * image[:-1]) + np.sum(image[:, 1:] * image[:, :-1])
    misfit = np.sum((rows - image.sum(axis=1)) ** 2) + np.sum((columns - image.sum(axis=0)) ** 2)
    return COUPLING * bonds - misfit / (2 * 2.5**2)


def annealing():
    margins, seconds = [], 0.0
    for seed in range(10):
        data, truth = row_column_sums.synthetic(64, seed=seed)
        problem = row_column_sums.problem(*data, coupling=COUPLING)
        with warnings.catch_warnings():
            # At this size restarts seldom end exactly level, so the maximum is not confirmed.
            warnings.simplefilter("ignore", bi.UntrustedWarning)
            began = time.process_time()
            image = problem.map("annealing", seed=seed, progress=False)["image"]
            seconds += time.process_time() - began
        margins.append(log_weight(image, *data) - log_weight(truth, *data))
    wins = sum(margin >= 0 for margin in margins)
    return row(
        f"Annealing 64 x 64 row and column sums ({seconds / 10:.1f} s each)",
        f"{wins} of 10 seeds; least margin {min(margins):.1f} in the log",
        goal="10 of 10 as probable as the truth",
        met=wins == 10,
    )


def measure():
    return [*denoising(), annealing()]


if __name__ == "__main__":
    for result in measure():
        print(result)
