"""One stopwatch for every library, run in that library's own process, and the table's rows."""

import importlib
import itertools
import os
import resource
import sys
import time

import numpy as np


def row(workload, ours="", peer="", ratio="", goal="", met=False):
    """One line of the table that `run` writes."""
    cells = {"workload": workload, "ours": ours, "peer": peer, "ratio": ratio, "goal": goal}
    return cells | {"met": bool(met)}


def cpu_seconds():
    """Of all threads, and of child processes that have ended."""
    return time.process_time() + sum(os.times()[2:4])


def runs(module, case, variants, seeds, folder):
    """Time `module.prepare` and then each run, whose chains are left in the folder."""
    prepare, start = importlib.import_module(module).prepare, cpu_seconds()
    run = prepare(case, variants)
    compilation, found = cpu_seconds() - start, []
    for variant, seed in itertools.product(variants, seeds):
        start = cpu_seconds()
        chains, facts = run(variant, seed)
        seconds = cpu_seconds() - start - facts.get("compiling", 0)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        file = os.path.join(folder, f"{module}-{variant}-{seed}.npy")
        np.save(file, chains)
        del chains
        found.append(
            facts
            | {"seconds": seconds, "compilation": compilation, "variant": variant, "file": file}
            | {"gigabytes": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)}
        )
    return found
