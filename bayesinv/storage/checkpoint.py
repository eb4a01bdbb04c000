"""Checkpoints: a run's evaluations and draws, appended every few seconds. See docs/long-runs.md."""

import contextlib
import json
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._version import __version__
from ..results.posterior import Posterior
from ..samplers.core import Array, InputError, listing
from . import netcdf
from .records import MAGIC, pack, unpack
from .unfinished import unfinished_posterior

FORMAT = 2
# Format 1 hashed these parts of a run in a way that only its own version can repeat.
_OPAQUE_IN_FORMAT_1 = ("data or noise", "prior", "approximation")
_SECONDS_BETWEEN_SAVES = 2.0
_SAME_OUTPUT = 1e-6  # The relative change in a model's output that is more than rounding.
HEADER, LOG, CHAINS, DRAWS, RESULT = (bytes([letter]) for letter in b"HTCDR")


def _header(path: Path) -> dict[str, Any]:
    kind, payload, _ = next(unpack(path), (b"", b"", 0))
    if kind != HEADER:
        raise InputError(
            f"{path} is not a bayesinv checkpoint, or is damaged. It was left as it is."
        )
    header: dict[str, Any] = json.loads(payload)
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has checkpoint format {header['format']}, from bayesinv {header['version']}, "
            f"and this version reads up to {FORMAT}. Upgrade bayesinv."
        )
    return header


class Checkpoint:
    """An open checkpoint. What it already holds is passed over when the run makes it again.

    Attributes
    ----------
    seed
        The seed of the run, which is the recorded one if the user gave none.
    recorded
        The replay log so far.
    finished
        Whether the file holds a result.
    other_version
        Whether another version of bayesinv began it.
    identified
        Whether its header shows that the data and the prior are the present ones. If not, only
        the recorded numbers can.
    """

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._path = path
        self._pending = bytearray()
        self._saved_at = time.monotonic()
        self._complained = self.finished = False
        self._known = self._end = 0
        if not (path.exists() and path.stat().st_size):
            self._create(header)
        self._header = _header(path)
        self.seed: int = self._header["seed"]
        self.identified: bool = self._header["format"] > 1
        self.other_version = self._header["version"] != __version__ or not self.identified
        logs = []
        for kind, payload, self._end in unpack(path):
            logs += [payload] if kind == LOG else []
            self._known += kind in (CHAINS, DRAWS)
            self.finished |= kind == RESULT
        self.recorded = np.frombuffer(b"".join(logs), "<f8")
        self._require_same_run(header)

    def _require_same_run(self, wanted: dict[str, Any]) -> None:
        stored = self._header
        opaque = () if self.identified else _OPAQUE_IN_FORMAT_1
        compared = (name for name in wanted["run"] if name not in opaque)
        changed = [name for name in compared if stored["run"].get(name) != wanted["run"][name]]
        if not changed and not (
            stored["shapes"] == wanted["shapes"]
            and len(stored["probes"]) == len(wanted["probes"])
            and np.allclose(stored["probes"], wanted["probes"], 0, _SAME_OUTPUT, equal_nan=True)
        ):
            changed = ["forward model"]
        if wanted["seed"] not in (None, self.seed):
            changed.append("seed")
        if changed:
            self.refuse(changed)

    def _create(self, header: dict[str, Any]) -> None:
        header = header | {"format": FORMAT, "version": __version__}
        if header["seed"] is None:
            header["seed"] = int(np.random.default_rng().integers(2**63))
        partial = self._path.with_name(self._path.name + ".partial")
        try:
            partial.write_bytes(MAGIC + pack(HEADER, json.dumps(header).encode()))
            partial.replace(self._path)
        finally:
            partial.unlink(missing_ok=True)

    def add_log(self, numbers: Array) -> None:
        """Queue more of the replay log."""
        if numbers.size:
            self._pending += pack(LOG, numbers.astype("<f8", copy=False).tobytes())

    def add_chains(self, count: int) -> None:
        """Queue the news that new chains begin, whose draws replace any before."""
        self._add_once(CHAINS, json.dumps({"chains": count}).encode())

    def add_draws(self, draws: Array) -> None:
        """Queue, for each draw and chain, the unknowns in their own units and the log-density."""
        self._add_once(DRAWS, draws.astype("<f8", copy=False).tobytes())

    def _add_once(self, kind: bytes, payload: bytes) -> None:
        if self._known:
            self._known -= 1
        else:
            self._pending += pack(kind, payload)

    @property
    def due(self) -> bool:
        """Whether it is time to save."""
        return time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES

    def save(self) -> None:
        """Append what is queued. If the disk refuses, the run goes on and it is tried again."""
        self._saved_at = time.monotonic()
        if not self._pending:
            return
        try:
            with self._path.open("r+b") as file:
                file.truncate(self._end)  # Drops a record that a kill or a full disk cut short.
                file.seek(self._end)
                file.write(self._pending)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self._complain(error)
        else:
            self._end, self._pending = self._end + len(self._pending), bytearray()

    def clear(self) -> None:
        """Forget all but the header, since the recorded log-densities are not this model's."""
        _, _, self._end = next(unpack(self._path))
        os.truncate(self._path, self._end)
        self._pending = bytearray()
        self._known = 0
        self.recorded = np.empty(0)
        self.finished = False

    def finish(self, posterior: Posterior) -> None:
        """Queue the finished posterior, which is what `read` gives from then on."""
        try:
            with tempfile.TemporaryDirectory() as folder:
                posterior.save(Path(folder, "result.nc"))
                self._pending += pack(RESULT, Path(folder, "result.nc").read_bytes())
        except OSError as error:
            self._complain(error)

    def states(self) -> Array:
        """The recorded draws, flat: for each draw and chain, the unknowns and the log-density."""
        return _draws(self._path)[1]

    def result(self) -> Posterior:
        """The finished posterior."""
        return read(self._path)

    def refuse(self, changed: list[str]) -> NoReturn:
        """Drop what is queued, since it comes from another run than the file's."""
        self._pending = bytearray()
        if self.other_version:
            held = "its result" if self.finished else "any draws that it holds"
            raise InputError(
                f"{self._path} is from another version of bayesinv, {self._header['version']}, "
                f"and version {__version__} cannot resume it with this call. It was left as it "
                f"is, and bayesinv.load reads {held}. Repeat the original call under that "
                "version to resume it, or give another path."
            )
        raise InputError(
            f"{self._path} is the checkpoint of a different run: the {listing(changed)} changed. "
            "It was left as it is. Repeat the original call to resume it, or give another path."
        )

    def _complain(self, error: OSError) -> None:
        if not self._complained:
            cause = f"{self._path} could not be brought up to date: {error}."
            warnings.warn(f"{cause} Its last save is intact.", stacklevel=2)
        self._complained = True


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], header: dict[str, Any]) -> Iterator[Checkpoint]:
    """The checkpoint at a path, made or resumed, and locked against other runs until the end."""
    from filelock import FileLock, Timeout

    path = Path(path).expanduser().resolve()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"checkpoint must name a file in a folder that exists, but is {path}.")
    try:
        lock = FileLock(path.with_name(path.name + ".lock")).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing {path}. Wait for it, or give another path."
        ) from None
    with lock:
        checkpoint = Checkpoint(path, header)
        try:
            yield checkpoint
        finally:
            checkpoint.save()


def read(path: str | os.PathLike[str]) -> Posterior:
    """The finished posterior, or else the draws so far, untrusted. The run may still be writing."""
    path = Path(path)
    header = _header(path)
    for kind, payload, _ in unpack(path):
        if kind == RESULT:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "result.nc").write_bytes(payload)
                return netcdf.read(Path(folder, "result.nc"))
    return unfinished_posterior(path, header, *_draws(path))


def _draws(path: Path) -> tuple[int, Array]:
    """The number of chains that began last, and all their numbers."""
    chains = 0
    parts: list[bytes] = []
    for kind, payload, _ in unpack(path):
        if kind == CHAINS:
            chains = json.loads(payload)["chains"]
            parts.clear()
        elif kind == DRAWS:
            parts.append(payload)
    return chains, np.frombuffer(b"".join(parts), "<f8")
