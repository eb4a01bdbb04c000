"""Effective draws per CPU second beside emcee and PyMC, start-up times, and the diagnostics.

The rate is the smallest bulk ESS over the unknowns, by ArviZ for all, over the whole call's CPU
time. Compilation is reported apart. A run counts only if it agrees with `references`.

Peers run only long enough to show their rate. So that this does not count against them, their
tuning is charged once and their sampling is scaled up to the workload's ESS. Of a peer's variants,
the best counts.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest import mock

import numpy as np
import ours
import peers
import references
import workloads
from scipy import signal
from timing import row

import bayesinv as bi

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz

HERE = f"sys.path.insert(0, {str(Path(__file__).resolve().parent)!r})\n"


class Rival(NamedTuple):
    """A peer's variants, the ratios to reach by the variant they are against, and run lengths."""

    peer: str
    variants: tuple[str, ...]
    goals: dict[str, float]
    length: dict[str, float]


def emcee(goals, variants=("numba", "vectorised", "plain"), seconds=1.5):
    return Rival("emcee", variants, goals, {"seconds": seconds})


def nutpie(goal, draws, variants=("diag", "low_rank")):
    return Rival("pymc", variants, {"best": goal}, {"draws": draws})


# For each workload: its rivals, and the effective draws per evaluation to reach.
WORKLOADS = {
    "spring": ([emcee({"best": 200, "numba": 50}), nutpie(5, 20_000, ("diag",))], 0.5),
    "diffusivity": ([emcee({"best": 200, "numba": 50}), nutpie(5, 20_000, ("diag",))], 0.5),
    "decay": ([emcee({"best": 200}), nutpie(5, 10_000)], 0.5),
    "uncompilable": ([emcee({"best": 10}, ("plain",), 2)], 0),
    "three-modes": ([Rival("pymc", ("SMC",), {"best": 10}, {})], 0),
    # Without numba, the ODE alone would take hundreds of times as long.
    "lotka-volterra": ([emcee({"best": 30}, ("numba",), 3)], 0.2),
    "gauss1": ([nutpie(3, 5000)], 0),
    "thurber": ([nutpie(1, 10_000)], 0),
    "deconvolution-128": ([nutpie(3, 2000)], 0),
    "deconvolution-1280": ([nutpie(1, 500, ("diag",))], 0),
}
GIGABYTES = {"deconvolution-1280": 1.0}


def spread(values, unit: str, form: str = ",.0f") -> str:
    return f"{median(values):{form}}{unit} ({min(values):{form}} to {max(values):{form}})"


def timed_runs(peer: str | None, module: str, case: dict, variants, seeds):
    """Each run of a module in a peer's environment, with the array that it gave."""
    with tempfile.TemporaryDirectory() as folder:
        found = peers.run(
            peer,
            HERE + "import timing\nresult = timing.runs(**given)",
            module=module,
            case=case,
            variants=list(variants),
            seeds=list(seeds),
            folder=folder,
        )
        for run in found:
            yield run, np.load(run["file"])


class Contest:
    """One workload, with its right answer."""

    def __init__(self, name: str) -> None:
        self.name, self.case = name, workloads.case(name)
        self.truth = references.reference(self.case)

    def runs(self, peer: str | None, variants, seeds: list[int], given: dict) -> dict[str, list]:
        """Each variant's runs, all from one process."""
        module = f"peer_{peer}" if peer else "ours"
        found = [
            run | self._judge(run, chains, peer)
            for run, chains in timed_runs(peer, module, given, variants, seeds)
        ]
        grouped = {v: [run for run in found if run["variant"] == v] for v in variants}
        for variant, runs in grouped.items():
            seconds = spread([run["seconds"] for run in runs], " CPU s a run", ".1f")
            print(f"  {peer or 'ours'}, {variant}: {describe(runs)}, {seconds}", file=sys.stderr)
        return grouped

    def _judge(self, run: dict, chains: np.ndarray, peer: str | None) -> dict:
        sizes = [arviz.ess(np.array(column)) for column in np.moveaxis(chains, 2, 0)]
        ess = float(np.nan_to_num(np.min(sizes), nan=1.0))
        longer, tuning = max(self.case["ess"] / ess, 1) if peer else 1, run.get("tuning", 0)
        seconds = run["seconds"] * (tuning + (1 - tuning) * longer)
        right = run.get("trusted", True) and references.agrees(self.case, self.truth, chains, ess)
        draws = chains[0, :2000].copy()
        return {"ess": ess, "rate": ess * longer / seconds, "right": right, "draws": draws}

    def rival_runs(self, rival: Rival, seeds: list[int]) -> dict[str, list[dict]]:
        """The runs that each goal is measured against."""
        given = self.case | rival.length | {"start": self.truth[:2]}
        # PyMC takes long to compile and little to run, and emcee the reverse.
        heats = seeds[:1] if rival.peer == "emcee" and len(rival.variants) > 1 else seeds
        runs = self.runs(rival.peer, rival.variants, heats, given)
        best = max(runs, key=lambda v: np.nan_to_num(rate(runs[v])))
        if rest := seeds[len(heats) :]:
            finalists = [v for v in runs if v == best or v in rival.goals]
            for variant, more in self.runs(rival.peer, finalists, rest, given).items():
                runs[variant] += more
        return runs | {"best": runs[best]}

    def rows(self, seeds: list[int], ours_only: bool) -> list[dict]:
        (rivals, economy), title = WORKLOADS[self.name], f"{self.name} to ESS {self.case['ess']:,}"
        mine, rows = self.runs(None, ["auto"], seeds, {"name": self.name})["auto"], []
        right = all(run["right"] for run in mine)
        for rival in () if ours_only else rivals:
            theirs = self.rival_runs(rival, seeds)
            for against, goal in rival.goals.items():
                variant = theirs[against][0]["variant"]
                name = {"emcee": "emcee", "pymc": "PyMC" if variant == "SMC" else "nutpie"}
                name = name[rival.peer]
                ratio = rate(mine) / rate(theirs[against])
                rows.append(
                    row(
                        f"{title}, against {name}" + f" with {against}" * (against != "best"),
                        describe(mine),
                        f"{variant}: {describe(theirs[against])}",
                        "no ratio: one side is wrong"
                        if np.isnan(ratio)
                        else f"{float(f'{ratio:.3g}'):,g}x",
                        f"{goal}x",
                        right and ratio >= goal,
                    )
                )
        each = ours.forward_seconds(self.case, mine[0]["draws"])
        share = median(each * run["evaluations"] / run["seconds"] for run in mine)
        text = f"{describe(mine)}, {share:.0%} of the time in the model"
        goal, met = "right" + f", {economy} per evaluation" * bool(economy), right
        met &= per_evaluation(mine) >= economy
        if self.name in GIGABYTES:
            peak = max(run["gigabytes"] for run in mine)
            text, goal = f"{text}, {peak:.2f} GB", f"{goal}, under {GIGABYTES[self.name]:g} GB"
            met &= peak < GIGABYTES[self.name]
        return [*rows, row(title, text, goal=goal, met=met)]


def rate(runs: list[dict]) -> float:
    return median([run["rate"] for run in runs if run["right"]] or [np.nan])


def per_evaluation(runs: list[dict]) -> float:
    return median(run["ess"] / run["evaluations"] for run in runs)


def describe(runs: list[dict]) -> str:
    rates = [run["rate"] for run in runs if run["right"]]
    parts = [spread(rates, "/s")] if rates else []
    if len(rates) < len(runs):
        parts.append(f"WRONG, untrusted or too short in {len(runs) - len(rates)} of {len(runs)}")
    if "evaluations" in runs[0]:
        parts.append(f"{per_evaluation(runs):.2g} per evaluation")
    return ", ".join([*parts, f"compiled in {runs[0]['compilation']:.1f} s"])


def timed(peer: str | None, script: str, **given) -> tuple[float, object]:
    """The wall time from starting a new process until it has its result, and that result."""
    if peer:
        peers.environment(peer)
    script = f"{HERE}{script}\nimport time\nresult = time.time(), result"
    start = time.time()
    end, result = peers.run(peer, script, **given)
    return end - start, result


def first_answer(seeds: list[int], ours_only: bool) -> list[dict]:
    script = (
        "import bayesinv as bi\n"
        "posterior = bi.models.spring.problem().solve(seed=given['seed'])\n"
        "print(posterior)\n"
        "result = float(posterior.mean('k'))"
    )

    def summary(runs):
        times, wrong = [t for t, _ in runs], sum(not abs(k - 3.80974) < 1e-4 for _, k in runs)
        text = spread(times, " s", ".1f") + f", WRONG in {wrong} of {len(runs)}" * bool(wrong)
        return median(times), text, not wrong

    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        cold, cold_text, cold_right = summary([timed(None, script, seed=seeds[0])])
        warm, text, right = summary([timed(None, script, seed=seed) for seed in seeds])
    rows = [
        row("first answer after installing", cold_text, goal="20 s", met=cold_right and cold < 20),
        row("first answer in a new process", text, goal="3 s", met=right and warm < 3),
    ]
    if ours_only:
        return rows
    bounds = {"c": (0, 1), "k": (1, 80), "noise": (1e-5, 1)}
    case = workloads.case("spring") | {"sigma": None, "bounds": bounds}
    script = "import peer_pymc\nresult = peer_pymc.first_answer(**given)"
    # The first run fills PyTensor's cache, as ours was filled.
    runs = [timed("pymc", script, case=case, seed=seed) for seed in [0, *seeds]][1:]
    theirs, their_text, _ = summary(runs)
    ratio, title = theirs / warm, "first answer, against nutpie"
    return [*rows, row(title, text, their_text, f"{ratio:.3g}x", "4x", right and ratio >= 4)]


def import_time(seeds: list[int], ours_only: bool) -> list[dict]:
    script = (
        "import time\nstart = time.perf_counter()\nimport {}\nresult = time.perf_counter() - start"
    )
    mine, base = (
        [peers.run(None, script.format(modules)) for _ in seeds]
        for modules in ("bayesinv", "numpy, scipy.linalg")
    )
    gap = median(mine) - median(base)
    texts = spread(mine, " s", ".2f"), f"numpy and scipy.linalg: {spread(base, ' s', '.2f')}"
    return [row("import bayesinv", *texts, f"{gap:+.2f} s", "within 0.3 s", gap < 0.3)]


def diagnostics(seeds: list[int], ours_only: bool) -> list[dict]:
    def by_us(x):
        own = bi.diagnostics
        return float(own.autocorrelation_time(x)), own.ess(x), own.rhat(x)

    def by_arviz(x):
        return x.size / arviz.ess(x, method="mean"), arviz.ess(x), arviz.rhat(x)

    times, agreed = {by_us: [], by_arviz: []}, True
    for seed in seeds:
        noise = np.random.default_rng(seed).standard_normal((4, 1_000_000))
        chains, answers = signal.lfilter([1], [1, -0.9], noise), []
        for function, taken in times.items():
            function(chains[:, :1000])
            start = time.process_time()
            answers.append(function(chains))
            taken.append(time.process_time() - start)
        agreed &= np.allclose(*answers, rtol=[0.03, 0.01, 1e-6], atol=0)
    ratio = median(times[by_arviz]) / median(times[by_us])
    mine, theirs = (spread(taken, " s", ".2f") for taken in times.values())
    title = "autocorrelation time, ESS and R-hat of 4 x 1,000,000 draws"
    mine += ", agreeing" if agreed else ", DISAGREEING"
    return [row(title, mine, f"ArviZ: {theirs}", f"{ratio:.3g}x", "2x", agreed and ratio >= 2)]


OTHERS = {"first-answer": first_answer, "import": import_time, "diagnostics": diagnostics}


def measure(only=(), seeds: int = 5, ours_only: bool = False) -> list[dict]:
    # Without cached bytecode every new process would compile its libraries' source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    rows, numbers = [], list(range(1, seeds + 1))
    for name in only or [*WORKLOADS, *OTHERS]:
        start = time.perf_counter()
        try:
            rows += (OTHERS.get(name) or Contest(name).rows)(numbers, ours_only)
        except workloads.NoData as reason:
            rows.append(row(name, f"skipped: {reason}"))
        except Exception as error:  # One failure should not cost the other rows.
            traceback.print_exc(limit=6)
            rows.append(row(name, f"failed: {str(error).strip()[-200:]!r}", goal="runs"))
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=(), choices=[*WORKLOADS, *OTHERS])
    parser.add_argument("--seeds", type=int, default=5, choices=range(1, 100), metavar="N")
    parser.add_argument("--ours-only", action="store_true", help="run no peer's environment")
    print(*measure(**vars(parser.parse_args())), sep="\n")
