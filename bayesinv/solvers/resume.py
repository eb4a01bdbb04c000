"""The outermost layer of `solve`: the seed, and the checkpoint if there is one."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
from typing import Any

import numpy as np
from scipy import sparse

from ..algebra.maps import LinearMap
from ..algebra.spread import Spread
from ..declaration import Declaration
from ..results.posterior import Posterior
from ..samplers import checks
from ..samplers.arrays import Seed
from ..samplers.errors import InputError
from ..samplers.values import model_may_refuse
from ..wiring import Wiring
from . import choose
from .request import Request


def solve(
    wiring: Wiring, request: Request, seed: Seed, path: str | os.PathLike[str] | None
) -> Posterior:
    """Solve from a whole-number seed that the posterior keeps, so that any run can be repeated."""
    number = None if seed is None else _whole_seed(seed)
    if path is None:
        number = _whole_seed(None) if number is None else number
        return _seeded(wiring, request, number)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"checkpoint must be the path of a file, but found {path!r:.60}.")
    from ..files.checkpoint import opened

    choose.check(wiring, request)
    probes = _probes(wiring)
    with opened(path, _header(wiring, request) | {"seed": number, "probes": probes}) as checkpoint:
        posterior = _seeded(
            wiring, dataclasses.replace(request, checkpoint=checkpoint), checkpoint.seed
        )
        if not any(warning.kind == "interrupted" for warning in posterior.warnings):
            checkpoint.finish(posterior)
    return posterior


def _whole_seed(seed: Seed) -> int:
    rng = checks.generator(seed)
    return int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**63))


def _seeded(wiring: Wiring, request: Request, seed: int) -> Posterior:
    posterior = choose.fulfil(wiring, dataclasses.replace(request, rng=np.random.default_rng(seed)))
    posterior.seed = seed
    return posterior


def _header(wiring: Wiring, request: Request) -> dict[str, Any]:
    """What must be the same for a checkpoint to be resumed, in parts that a message can name."""
    start = None if request.start is None else wiring.unknowns.join(request.start, "start")
    parts = {
        "data or noise": wiring.likelihoods,
        "prior": wiring.priors,
        "method": request.method
        if isinstance(request.method, str)
        else (request.method.name, vars(request.method)),
        "start": start,
        "ess": request.ess,
        "max_evaluations": request.max_evaluations,
        "approximation": request.approximation and request.approximation.likelihoods,
    }
    run = {
        name: hashlib.sha256(repr(_content(part)).encode()).hexdigest()
        for name, part in parts.items()
    }
    unknowns = wiring.unknowns
    return {"run": run, "shapes": list(unknowns.shapes.items()), "whole": sorted(unknowns.whole)}


def _content(value: Any) -> Any:
    """The numbers and words in a declaration, to be hashed.

    Factorisations differ by rounding between processors, so they give only a few digits. Forward
    models are left to `_probes`.
    """
    if isinstance(value, Declaration):
        kept = {
            k: v
            for k, v in vars(value).items()
            if not hasattr(type(value), k) or k in ("_scale", "_shape")
        }
        return type(value).__name__, _content(kept | {"_call": re.sub(r"0x\w+", "", value._call)})
    if isinstance(value, Spread):
        whitened = value.whitener @ np.cos(np.arange(value.size))
        return f"{whitened @ whitened:.6g}"
    if isinstance(value, LinearMap):
        return value.shape
    if isinstance(value, dict):
        return [(key, _content(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    if sparse.issparse(value):
        return value.shape
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return value if isinstance(value, str | int | float | None) else None


def _probes(wiring: Wiring) -> list[float]:
    """The sum and the weighted sum of each model's output at two fixed points."""
    rng, found = np.random.default_rng(0), []
    linear = all(isinstance(source, str) for source in wiring.sources)
    points = (
        rng.random((2, wiring.unknowns.size))
        if linear
        else np.sort(wiring.draw(rng, 5), axis=0)[1::2]
    )
    for point in points:
        for index in range(len(wiring.likelihoods)):
            signature = [np.nan, np.nan]
            with model_may_refuse(), np.errstate(all="ignore"):
                output = np.nan_to_num(wiring.predict(index, point).ravel(), posinf=0, neginf=0)
                size = np.abs(output).sum()
                signature = [np.log(size), output @ np.cos(np.arange(output.size)) / size]
            found += [float(number) for number in signature]
    return found
