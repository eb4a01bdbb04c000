"""`read_table` with no options, against pandas told the form, on a million rows."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesinv as bi

ROWS = 1_000_000


def _best(read):
    """The least CPU time of three runs, and the table."""
    times = []
    for _ in range(3):
        start = time.process_time()
        table = read()
        times.append(time.process_time() - start)
    return min(times), table


def _files():
    """A name, the text, and the options that pandas needs."""
    rows = np.random.default_rng(0).normal(size=(ROWS, 3)).tolist()
    lines = [f"{t:.6f},{u:.6f},{v:.6f}\n" for t, u, v in rows]
    plain = "t,u,v\n" + "".join(lines)
    yield "CSV", plain, {}
    european = plain.translate(str.maketrans(",.", ";,")).replace("\n", "\r\n")
    yield (
        "semicolons, title, CRLF",
        "Second run\r\n" + european,
        {"sep": ";", "decimal": ",", "skiprows": 1},
    )
    yield "spaces", plain.replace(",", "  "), {"sep": r"\s+"}
    dates = (np.datetime64("2024-01-01T00:00:00") + np.arange(ROWS)).astype(str)
    dated = "date,t,u,v\n" + "".join(f"{date},{line}" for date, line in zip(dates, lines))
    yield "CSV with dates", dated, {"parse_dates": ["date"]}


def measure() -> list[dict]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        for name, text, options in _files():
            path.write_bytes(text.encode())
            ours, table = _best(lambda: bi.read_table(path))
            peer, expected = _best(lambda options=options: pd.read_csv(path, **options))
            pd.testing.assert_frame_equal(table, expected, check_dtype=False)
            rows.append(
                {
                    "workload": f"Read a million rows: {name}",
                    "ours": f"{ours:.2f} s",
                    "peer": f"pandas {peer:.2f} s",
                    "ratio": f"{ours / peer:.2f}x the time",
                    "goal": "at most 2x",
                    "met": ours <= 2 * peer,
                }
            )
    return rows


if __name__ == "__main__":
    for row in measure():
        print(*row.values(), sep=" | ")
