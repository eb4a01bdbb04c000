"""Every strength rule together on 1,000 unknowns, against the factorization that they share."""

import time

import numpy as np
from scipy import linalg

import bayesinv as bi
from bayesinv.models import deconvolution

RULES = ("gcv", "loo", "lcurve", "discrepancy", "upre", "ncp", "evidence")
SIZE, SIGMA, REPEATS = 1000, 0.01, 3


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def all_rules(system):
    return [system.solve(rule=rule) for rule in RULES]


def row(workload, ours, peer, name):
    return {
        "workload": workload,
        "ours": f"{ours:.3f} s",
        "peer": f"{peer:.3f} s ({name})",
        "ratio": f"{ours / peer:.2f}x the time",
        "goal": "under 1.5x",
        "met": bool(ours < 1.5 * peer),
    }


def measure() -> list[dict]:
    G = deconvolution.blur(SIZE, 2.0)
    record = deconvolution.synthetic(SIZE, width=2.0, sigma=SIGMA)[0]
    all_rules(
        bi.linear.System(deconvolution.blur(128, 4), deconvolution.synthetic()[0], sigma=SIGMA)
    )
    rows = []
    for order in (0, 2):
        L = bi.linear.differences(SIZE, order) if order else None
        trials = []
        for _ in range(REPEATS):
            system = bi.linear.System(G, record, sigma=SIGMA, roughening=L)
            factoring = seconds(lambda system=system: system.singular_values)
            trials.append((factoring, seconds(lambda system=system: all_rules(system))))
        factoring, choosing = np.min(trials, axis=0)
        workload = f"Factoring, 7 rules and 7 estimates; 1,000 unknowns, order {order}"
        rows.append(row(workload, factoring + choosing, factoring, "factoring alone"))
        if not order:
            bare = min(seconds(lambda: linalg.svd(G)) for _ in range(REPEATS))
            rows.append(row(workload, factoring + choosing, bare, "scipy.linalg.svd"))
    return rows


if __name__ == "__main__":
    for one in measure():
        print(one)
