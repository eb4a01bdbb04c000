"""Run every benchmark, each in a process of its own, and write a table and a chart."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
import time
from pathlib import Path

import peers
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
COLUMNS = ("workload", "ours", "peer", "ratio", "goal")
SCRIPT = """
import importlib
sys.path.insert(0, given["folder"])
result = importlib.import_module(given["module"]).measure()
"""


def benchmarks(folder: Path = HERE) -> list[str]:
    scripts = sorted(folder.glob("*.py"))
    return [s.stem for s in scripts if re.search(r"^def measure\(", s.read_text("utf-8"), re.M)]


def rows_of(name: str, folder: Path = HERE) -> list[dict] | None:
    """None if the benchmark failed."""
    try:
        return peers.run(None, SCRIPT, module=name, folder=str(folder))
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return None


def table(results: dict[str, list[dict] | None]) -> str:
    machine = f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    lines = ["# Benchmarks", "", machine, "", "![Ratios and their goals](benchmarks.png)"]
    for name, rows in results.items():
        lines += ["", f"## {name}", ""]
        if rows is None:
            lines.append(f"Failed. Run `python benchmarks/{name}.py` to see why.")
            continue
        lines += ["| Workload | Ours | Peer | Ratio | Goal | Met |", "|---" * 6 + "|"]
        for row in rows:
            met = ("yes" if row["met"] else "**no**") if row["goal"] else ""
            cells = [" ".join(str(row[key]).replace("|", "\\|").split()) for key in COLUMNS]
            lines.append(f"| {' | '.join([*cells, met])} |")
    return "\n".join(lines) + "\n"


def factor(text: str) -> float | None:
    """The number in a plain ratio such as "1,200x". Ratios with other words are not speed-ups."""
    found = re.fullmatch(r"([\d,]+\.?\d*(?:e[+-]?\d+)?) ?x(?: faster)?", text.strip())
    return float(found[1].replace(",", "")) if found else None


def chart(results: dict[str, list[dict] | None]) -> Figure:
    rows = [row for rows in results.values() for row in rows or () if factor(row["ratio"])]
    figure = Figure(figsize=(11, 1.5 + 0.3 * len(rows)), layout="constrained")
    ax = figure.subplots()
    for place, row in enumerate(rows):
        colour = "#0072B2" if row["met"] else "#D55E00"
        ax.barh(place, factor(row["ratio"]) - 1, left=1, height=0.6, color=colour)
        if goal := factor(row["goal"]):
            ax.plot(goal, place, "k|", markersize=14)
    labels = [f"{row['workload'][:70]}: {row['ratio']}" for row in rows]
    ax.set_yticks(range(len(rows)), labels, parse_math=False)
    ax.axvline(1, color="black", lw=0.8)
    ax.invert_yaxis()
    ax.set(xscale="log", xlabel="times faster (tick: the goal; blue: met; orange: missed)")
    return figure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=benchmarks(), default=benchmarks())
    parser.add_argument("--out", type=Path, default=HERE.parent / "results")
    given, results = parser.parse_args(), {}
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.only:
        start = time.perf_counter()
        results[name] = rows_of(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s", flush=True)
        (given.out / "benchmarks.md").write_text(table(results), "utf-8")
    chart(results).savefig(given.out / "benchmarks.png", dpi=150)
    print(f"Wrote benchmarks.md and benchmarks.png to {given.out}")
    return int(None in results.values())


if __name__ == "__main__":
    sys.exit(main())
