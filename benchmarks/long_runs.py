"""Expensive models: the gain from workers, the cost of checkpoints, and the evaluations needed."""

import logging
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from timing import row

import bayesinv as bi
from bayesinv.models import diffusivity_profile, spring


def decay_problem(seconds):
    def decay(t, a, rate):
        done = time.thread_time() + seconds
        while time.thread_time() < done:
            pass
        return a * np.exp(-rate * t)

    t = np.linspace(0, 4, 12)
    data = 2 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.05, 12)
    prior = {"a": bi.priors.Uniform(0, 5), "rate": bi.priors.Uniform(0, 3)}
    return bi.Problem(bi.likelihoods.Gaussian(decay, data, sigma=0.05, inputs={"t": t}), prior)


def wall(problem, **options):
    began = time.perf_counter()
    problem.solve(seed=1, progress=False, **options)
    return time.perf_counter() - began


def workers():
    from distributed import Client, LocalCluster

    problem, options = decay_problem(0.02), {"max_evaluations": 4000}
    wall(decay_problem(0.0))
    alone, local = wall(problem, **options), wall(problem, workers=2, **options)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        remote = wall(problem, executor=client, **options)
    for name, seconds, goal in (("2 local workers", local, 1.8), ("2 Dask workers", remote, 1.6)):
        gain = alone / seconds
        yield row(
            f"20 ms model, {name}",
            f"{seconds:.1f} s",
            f"one worker {alone:.1f} s",
            f"{gain:.2f}x",
            f"{goal}x",
            gain >= goal,
        )


def checkpoints():
    cases = (
        ("1 ms model", decay_problem(1e-3), 1000, "under 3%"),
        ("compiled spring", spring.problem(sigma=0.05, k=(2, 6)), 500_000, ""),
    )
    for name, problem, ess, goal in cases:
        with tempfile.TemporaryDirectory() as folder:
            wall(decay_problem(0.0), checkpoint=Path(folder, "warm"))
            pairs = [
                (wall(problem, ess=ess), wall(problem, ess=ess, checkpoint=Path(folder, str(i))))
                for i in range(2)
            ]
        without, with_ = np.min(pairs, axis=0)
        cost = with_ / without - 1
        yield row(
            f"Checkpoints, {name}",
            f"{with_:.2f} s",
            f"none {without:.2f} s",
            f"{cost:+.1%}",
            goal,
            cost < 0.03 or not goal,
        )


def five_unknowns():
    def peak_on_a_slope(t, height, centre, width, level, slope):
        return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + level + slope * t

    t = np.linspace(0, 10, 60)
    data = np.random.default_rng(0).normal(peak_on_a_slope(t, 4, 5.5, 1.1, 1, 0.2), 0.1)
    ranges = {"height": (0, 10), "centre": (2, 8), "width": (0.3, 3), "level": (-5, 5)}
    prior = {name: bi.priors.Uniform(*ends) for name, ends in (ranges | {"slope": (-1, 1)}).items()}
    noise = bi.likelihoods.Gaussian(peak_on_a_slope, data, sigma=0.1, inputs={"t": t})
    for budget in (6000, None):
        runs = [bi.Problem(noise, prior).solve(seed=s, max_evaluations=budget) for s in range(20)]
        counts, trusted = [run.evaluations for run in runs], sum(run.trusted for run in runs)
        yield row(
            f"Five smooth unknowns to ESS 1,000, max_evaluations={budget}",
            f"{min(counts):,} to {max(counts):,} evaluations, trusted for {trusted} seeds of 20",
            goal="within 6,000" if budget else "",
            met=trusted == 20 and max(counts) <= 6000,
        )


def delayed_acceptance():
    fine, coarse = diffusivity_profile.problem(cells=80), diffusivity_profile.problem(cells=20)
    plain = fine.solve(seed=1, progress=False)
    delayed = fine.solve(seed=1, approximation=coarse, progress=False)
    errors = np.hypot(plain.mcse("log_D"), delayed.mcse("log_D"))
    agree = np.all(np.abs(plain.mean("log_D") - delayed.mean("log_D")) < 4 * errors)
    gain = plain.evaluations / delayed.evaluations
    yield row(
        "Diffusivity profile to ESS 1,000, delayed acceptance",
        f"{delayed.evaluations:,} fine solves",
        f"without it {plain.evaluations:,}",
        f"{gain:.1f}x",
        "3x",
        gain >= 3 and agree and plain.trusted and delayed.trusted,
    )


def measure():
    warnings.simplefilter("ignore", bi.UntrustedWarning)
    return [*workers(), *checkpoints(), *five_unknowns(), *delayed_acceptance()]


if __name__ == "__main__":
    for result in measure():
        print(result)
