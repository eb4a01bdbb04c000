"""Effective draws per CPU second on fields and hierarchies, beside nutpie and NumPyro.

The rate is the smallest bulk ESS over the unknowns, by ArviZ, over the CPU time of a whole run with
its warm-up. With compiling counted, the figure is the time to an ESS of 1,000: ours is that of the
whole run, and a peer's sampling is scaled to that ESS. Imports are not counted for anyone.

A peer's run counts if its chains agree with each other, and its means with ours. The better of its
two metrics is taken.
"""

import argparse
import sys
from statistics import median

import numpy as np
from field_contest.by_bayesinv import problem_of
from sampling import arviz, spread, timed_runs
from timing import row

FAMILIES = (
    "resistivity_sounding",
    "light_scattering",
    "tree_counts",
    "item_response",
    "stochastic_volatility",
)
RIVALS = {"pymc": ("diag", "low_rank"), "numpyro": ("diag", "dense")}
NAMES = {"pymc": "nutpie", "numpyro": "NumPyro"}
# On the volatility's 253 unknowns, each peer's fuller metric is some 20 times the slower.
FULL_METRIC_UP_TO = 100
ESS = 1000
AGREEMENT = 5.0  # In Monte Carlo errors, for the worst of some hundreds of means.
RHAT_LIMIT = 1.05


def case_of(name):
    """All that a peer needs, as plain values."""
    problem = problem_of(name)
    likelihood = problem.likelihood
    arguments = {"data": likelihood.data}
    if name in ("resistivity_sounding", "light_scattering", "tree_counts"):
        arguments |= likelihood.inputs
    if name in ("resistivity_sounding", "light_scattering"):
        prior = next(one for one in problem.prior.values() if one.coupled)
        field = prior.field()
        root = field.covariance.colour(np.eye(field.covariance.rank)).T
        arguments["sigma"] = likelihood.scale
        arguments["root"] = root if isinstance(field.scale, str) else root * field.scale
    if name == "light_scattering":
        arguments["mean"] = field.mean
    return {"name": name, "unknowns": list(problem.prior), "arguments": arguments}


def runs_of(peer, case, variants, seeds):
    module = f"field_contest.by_{peer or 'bayesinv'}"
    return [_judged(run, found) for run, found in timed_runs(peer, module, case, variants, seeds)]


def _judged(run, chains):
    draws = arviz.convert_to_dataset(chains)
    ess = float(arviz.ess(draws)["x"].min())
    tuning = run.get("tuning", 1.0)
    compilation = run.get("own_compilation", run["compilation"])
    return run | {
        "rate": ess / run["seconds"],
        "to_ess": compilation + run["seconds"] * (tuning + (1 - tuning) * ESS / ess),
        "mixed": run.get("trusted", True) and float(arviz.rhat(draws)["x"].max()) < RHAT_LIMIT,
        "means": chains.mean(axis=(0, 1)),
        "errors": arviz.mcse(draws)["x"].values,
    }


def _agrees(run, other):
    gaps = (run["means"] - other["means"]) / np.hypot(run["errors"], other["errors"])
    return np.abs(gaps).max() < AGREEMENT


def _median(runs, key):
    return median(run[key] for run in runs)


def rows_of(name, seeds):
    case = case_of(name)
    mine = runs_of(None, case, ["auto"], seeds)
    large = len(mine[0]["means"]) > FULL_METRIC_UP_TO
    rivals = {}
    for peer, variants in RIVALS.items():
        for run in runs_of(peer, case, variants[: 1 if large else 2], seeds):
            label = f"{NAMES[peer]}, {run['variant']}"
            counts = run["mixed"] and _agrees(run, mine[0])
            print(f"{name}, {label}: {run['rate']:.0f}/s, counts: {counts}", file=sys.stderr)
            if counts:
                rivals.setdefault(label, []).append(run)
    title = name.replace("_", " ")
    if not rivals:
        return [row(title, peer="No peer's run was right")]
    trusted = all(run["mixed"] for run in mine)
    rates = {label: _median(runs, "rate") for label, runs in rivals.items()}
    times = {label: _median(runs, "to_ess") for label, runs in rivals.items()}
    fastest = max(rates, key=rates.get)
    soonest = min(times, key=times.get)
    apart = _median(mine, "rate") / rates[fastest]
    counted = times[soonest] / _median(mine, "to_ess")
    return [
        row(
            f"{title}, compiling apart",
            spread([run["rate"] for run in mine], "/s") + ("" if trusted else ", not trusted"),
            "; ".join(f"{label} {rate:,.0f}/s" for label, rate in rates.items()),
            f"{apart:.2g}x",
            "2x",
            trusted and apart >= 2,
        ),
        row(
            f"{title}, with compiling",
            spread([run["to_ess"] for run in mine], " s", ".1f"),
            "; ".join(f"{label} {time:.1f} s" for label, time in times.items()),
            f"{counted:.2g}x",
            "3x",
            trusted and counted >= 3,
        ),
    ]


def measure(names=FAMILIES, seeds=(1, 2, 3)):
    return [one for name in names for one in rows_of(name, list(seeds))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=FAMILIES)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    print(*measure(given.names, range(1, given.seeds + 1)), sep="\n")
