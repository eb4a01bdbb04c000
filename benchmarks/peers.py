"""Other libraries, each in an environment of its own, since their requirements conflict."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

HOME = Path(__file__).resolve().parent.parent / "build" / "peers"
_MARK = "RESULT:"


class Peer(NamedTuple):
    """What pip installs, and the Python versions that will do, best first; by default this one."""

    requirements: tuple[str, ...]
    pythons: tuple[str, ...] = ()


PEERS = {
    "cuqipy": Peer(("cuqipy==1.5.1",), ("3.11", "3.12")),
    "emcee": Peer(("emcee==3.1.6", "numba", "scipy")),
    "numpyro": Peer(("numpyro==0.22.0", "jax==0.10.2")),
    "pylops": Peer(("pylops==2.9.0",)),
    "pymc": Peer(("pymc==6.4.0", "nutpie==0.16.11", "h5netcdf", "h5py"), ("3.12", "3.13")),
}


def find_python(versions: tuple[str, ...]) -> str:
    """An interpreter of the first of these versions that is on PATH or under pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    for version in versions:
        candidates = [shutil.which(f"python{version}"), *pyenv.glob(f"{version}.*/bin/python")]
        for candidate in filter(None, candidates):
            # pyenv puts a shim on PATH even for a version that is not active.
            if not subprocess.run([candidate, "-V"], capture_output=True).returncode:
                return str(candidate)
    if versions:
        raise RuntimeError(f"This peer needs Python {' or '.join(versions)}, and none was found.")
    return sys.executable


def environment(name: str) -> Path:
    """A peer's interpreter. Its environment is made when first needed, or if its entry changes."""
    peer, folder = PEERS[name], HOME / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed.json"
    if not (python.exists() and stamp.exists() and stamp.read_text() == json.dumps(peer)):
        subprocess.run([find_python(peer.pythons), "-m", "venv", "--clear", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", *peer.requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        stamp.write_text(json.dumps(peer))
    return python


def run(name: str | None, script: str, **given: Any) -> Any:
    """Run Python source in a fresh process of a peer's environment, or of this one for None.

    The script finds the keyword arguments in the dict ``given``, and leaves its answer in
    ``result``. Both travel as JSON, with arrays as lists. BLAS is held to one thread.
    """
    program = "\n".join(
        [
            "import json, sys",
            "given = json.load(sys.stdin)",
            script,
            f"print('\\n{_MARK}' + json.dumps(result, default=lambda array: array.tolist()))",
        ]
    )
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    finished = subprocess.run(
        [environment(name) if name else sys.executable, "-c", program],
        input=json.dumps(given, default=lambda array: array.tolist()),
        env=os.environ | threads | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        raise RuntimeError(
            f"The script for {name or 'bayesinv'} failed:\n{finished.stderr[-3000:]}"
        )
    return json.loads(finished.stdout.rpartition(_MARK)[2].splitlines()[0])
