"""How often `solve()` is right on the hard targets, and whether it is ever wrong while trusted.

Run ``python benchmarks/trust.py [seeds] [target ...]``. A target that is declared as `Custom` is
run again as a forward model, under its name followed by ``_as_forward_model``.

A run is wrong if, for any checked entry, its share of draws below the true 2.5, 16, 50, 84 or 97.5%
point is more than 5 Monte Carlo standard errors from the truth. The whole suite makes about 16,000
such comparisons, so a perfect sampler would be called wrong once in 100 passes through it.
"""

import functools
import sys
import time
import warnings
from collections import Counter

import numpy as np
from hard_targets import CEILINGS, TARGETS, as_forward_model

import bayesinv as bi

LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
WRONG = 5.0
ENTRIES = 4  # Of a vector unknown, the first few are checked.
AS_FORWARD_MODEL = "_as_forward_model"
SUITE = [*TARGETS, *(name + AS_FORWARD_MODEL for name in CEILINGS)]


@functools.lru_cache(maxsize=1)
def build(name):
    target = name.removesuffix(AS_FORWARD_MODEL)
    with np.errstate(all="ignore"):
        problem, truth = TARGETS[target](np.random.default_rng(2026))
        if name != target:
            problem = as_forward_model(problem, CEILINGS[target])
    return problem, truth


def worst_gap(posterior, truth):
    """The largest disagreement with the truth, in Monte Carlo standard errors."""
    worst = 0.0
    for name, exact in truth.items():
        chains = np.prod([posterior.chains(factor) for factor in name.split(" * ")], axis=0)
        chains, exact = chains.reshape(*chains.shape[:2], -1), exact.reshape(len(exact), -1)
        for entry in range(min(exact.shape[1], ENTRIES)):
            for point in np.quantile(exact[:, entry], LEVELS, method="inverted_cdf"):
                share, below = np.mean(exact[:, entry] <= point), chains[:, :, entry] <= point
                if share < 0.999:
                    # Draws that never reach a region must not claim to know it without error.
                    size = np.fmin(bi.diagnostics.ess(below, "mean"), below.size)
                    error = np.sqrt(share * (1 - share) * (1 / size + 1 / len(exact)))
                    worst = max(worst, abs(below.mean() - share) / error)
    return worst


def judge(name, seed):
    """One of "right", "untrusted" and "WRONG", with the gap and the posterior."""
    problem, truth = build(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bi.UntrustedWarning)
        posterior = problem.solve(seed=seed, progress=False)
    if truth is None:
        named = any(warning.kind == "improper" for warning in posterior.warnings)
        return "WRONG" if posterior.trusted else "right" if named else "untrusted", 0.0, posterior
    gap = worst_gap(posterior, truth)
    return (
        "untrusted" if not posterior.trusted else "right" if gap < WRONG else "WRONG",
        gap,
        posterior,
    )


def main(seeds="20", *names):
    print("| Target | Right | Untrusted | Wrong | Worst gap | Methods | Evaluations | CPU s |")
    print("|---|---|---|---|---|---|---|---|")
    total = Counter()
    for name in names or SUITE:
        runs = []
        for seed in range(int(seeds)):
            build(name)
            began = time.process_time()
            outcome, gap, posterior = judge(name, seed)
            seconds = time.process_time() - began
            runs.append(
                (outcome, gap * posterior.trusted, posterior.method, posterior.evaluations, seconds)
            )
        outcomes, gaps, methods, evaluations, seconds = zip(*runs)
        tally = Counter(outcomes)
        total += tally
        print(
            f"| {name.replace('_', ' ')} | {tally['right']} | {tally['untrusted']} "
            f"| {tally['WRONG']} | {max(gaps):.1f} | {', '.join(sorted(set(methods)))} "
            f"| {np.median(evaluations):,.0f} | {np.median(seconds):.1f} |",
            flush=True,
        )
    print(f"| All | {total['right']} | {total['untrusted']} | {total['WRONG']} | | | | |")
    return total["WRONG"] > 0 or total["right"] < 0.9 * total.total()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
