"""Images with edges and counts: beside NumPyro, CUQIpy and PyLops, and at large sizes.

Run ``python benchmarks/image_speed.py [contest] [large] [growth] [maximum]``.

In the contest, the rate is the worst pixel's bulk ESS, by ArviZ for all, over the CPU time of a
whole run with its warm-up. Compiling is not counted for anyone. Only our stored draws count.
"""

import argparse
import itertools
from statistics import median

import numpy as np
from image_contest import scenes
from sampling import arviz, spread, timed_runs
from timing import row

SEEDS = (1, 2, 3)
CONTEST_SIDE = 64
LARGE = (("edges", 256), ("counts", 256), ("rays", 128))
GROWTH_SIDES = (64, 128, 256, 512)
GROWTH_EVALUATIONS = 8000
MAP_SIDE = 512
PILOT_SIDE = 128  # PyLops' settings are chosen on a smaller image, at no charge.
PYLOPS_SETTINGS = list(itertools.product((1, 3, 10, 30), (3, 5, 10)))
PYLOPS_PATIENCE = 6  # Times our own time.


def runs_of(peer, case, variants, seeds, judge=lambda run, found: run):
    module = f"image_contest.by_{peer or 'bayesinv'}"
    return [judge(run, found) for run, found in timed_runs(peer, module, case, variants, seeds)]


def _with_rate(run, chains):
    draws = arviz.convert_to_dataset(chains)
    return run | {
        "rate": float(arviz.ess(draws)["x"].min()) / run["seconds"],
        "means": chains.mean(axis=(0, 1)),
        "deviations": chains.std(axis=(0, 1)),
    }


def _bias(runs, mine):
    """Against our draws. NumPyro's row shows how much of it is Monte Carlo error."""

    def pooled(key, some):
        return np.mean([run[key] for run in some], axis=0)

    unit = pooled("deviations", mine)
    gap = np.sqrt(np.mean(((pooled("means", runs) - pooled("means", mine)) / unit) ** 2))
    ratio = np.median(pooled("deviations", runs) / unit)
    return f"means off by {gap:.2f} sd (rms), sd {ratio:.2f} of ours"


def contest():
    rows = []
    for name in ("edges", "counts"):
        case = {"name": name, "side": CONTEST_SIDE, "options": {}}
        mine = runs_of(None, case, ["draws"], SEEDS, _with_rate)
        trusted = all(run["trusted"] for run in mine)
        rates = [run["rate"] for run in mine]
        rivals = {"NumPyro's NUTS": "numpyro"} | (
            {"CUQIpy's UGLA": "cuqipy"} if name == "edges" else {}
        )
        for title, peer in rivals.items():
            runs = runs_of(peer, case, ["default"], SEEDS, _with_rate)
            theirs = [run["rate"] for run in runs]
            ratio = median(rates) / median(theirs)
            rows.append(
                row(
                    f"{name}, {CONTEST_SIDE} x {CONTEST_SIDE}",
                    spread(rates, "/s", ".1f") + ("" if trusted else ", not trusted"),
                    f"{title} {spread(theirs, '/s', '.2f')}; {_bias(runs, mine)}",
                    f"{ratio:.2g}x",
                    "5x" if peer == "numpyro" else "",
                    trusted and ratio >= 5,
                )
            )
    return rows


def large():
    rows = []
    for name, side in LARGE:
        (run,) = runs_of(
            None, {"name": name, "side": side, "options": {"ess": 400}}, ["summary"], [1]
        )
        words = (
            f"{run['wall']:.0f} s ({run['seconds']:.0f} s of CPU), {run['gigabytes']:.2f} GB, "
            f"{run['evaluations']:,} evaluations, ESS {run['ess']:.0f}, trusted: {run['trusted']}"
        )
        met = run["trusted"] and run["wall"] < 900 and run["gigabytes"] < 2
        rows.append(
            row(f"{name}, {side} x {side}, ess=400", words, goal="15 minutes, 2 GB", met=met)
        )
    return rows


def growth():
    rows = []
    options = {"max_evaluations": GROWTH_EVALUATIONS, "workers": 1}
    for name, side in itertools.product(("edges", "counts"), GROWTH_SIDES):
        (run,) = runs_of(None, {"name": name, "side": side, "options": options}, ["summary"], [1])
        each = 1e9 * run["seconds"] / run["evaluations"] / side**2
        words = f"{each:.0f} ns for each pixel in a step, {run['gigabytes']:.2f} GB"
        rows.append(row(f"{name}, {side} x {side}, {GROWTH_EVALUATIONS:,} steps", words))
    return rows


def _our_maximum(side):
    def with_objective(run, image):
        return run | {"objective": scenes.objective(image, scenes.picture("edges", side))}

    return runs_of(None, {"name": "edges", "side": side}, ["map"], [1], with_objective)[0]


def _split_bregman(side, mine, settings):
    case = {"side": side, "target": mine["objective"], "seconds": PYLOPS_PATIENCE * mine["seconds"]}
    runs = runs_of("pylops", case, settings, [1])
    return min(runs, key=lambda run: (max(run["objective"], mine["objective"]), run["spent"]))


def maximum():
    best = _split_bregman(PILOT_SIDE, _our_maximum(PILOT_SIDE), PYLOPS_SETTINGS)["variant"]
    mine = _our_maximum(MAP_SIDE)
    theirs = _split_bregman(MAP_SIDE, mine, [best])
    short = theirs["objective"] - mine["objective"]
    ratio = theirs["spent"] / mine["seconds"]
    return [
        row(
            f"Total-variation MAP, {MAP_SIDE} x {MAP_SIDE}",
            f"{mine['seconds']:.1f} s, {mine['gigabytes']:.2f} GB, "
            f"objective {mine['objective']:.1f}",
            f"PyLops {theirs['spent']:.0f} s with {best}, objective {theirs['objective']:.1f}",
            f"{'over ' if short > 0 else ''}{ratio:.2g}x",
            "3x, 1 GB",
            mine["trusted"] and ratio >= 3 and mine["gigabytes"] < 1,
        )
    ]


PARTS = {part.__name__: part for part in (contest, large, growth, maximum)}


def measure(parts=PARTS):
    return [one for part in parts for one in PARTS[part]()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    print(*measure(parser.parse_args().parts), sep="\n")
