"""Each kind of posterior as plain numbers and text, and back.

The names here, and those of the fields of each kind's record in `KINDS`, are the file format: add
to them, but never rename one or change its meaning.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checking.fit import Fit
from ..model.unknowns import Unknowns
from ..results import discrete, export
from ..results.gaussian import GaussianPosterior
from ..results.mixture import MixturePosterior, Node, ScaleMixture, stacked
from ..results.posterior import Mode, Posterior
from ..results.running import RunningPosterior, RunningRecord
from ..results.sampled import ChainRecord, SampledPosterior
from ..results.stored import StoredGraph, StoredLaw
from ..samplers.core import Array, Finding, InputError

_FIT = ("chi_square", "dof", "p_value", "autocorrelation", "autocorrelation_p_value")
_FINDING = ("kind", "cause", "remedy", "spoils_trust")
_NODE = ("scales", "weights", "stretches")


class Kind(NamedTuple):
    """A class of posteriors, and the dataclass that it is built from and `plain_data` returns."""

    source: type[Posterior]
    plain: type[Any]


# A subclass comes before its base.
KINDS = {
    "running": Kind(RunningPosterior, RunningRecord),
    "chains": Kind(SampledPosterior, ChainRecord),
    "gaussian": Kind(GaussianPosterior, StoredLaw),
    "mixture": Kind(MixturePosterior, ScaleMixture),
    "table": Kind(discrete.TablePosterior, discrete.ProbabilityTable),
    "image_chains": Kind(discrete.SampledImagePosterior, discrete.SampledPixels),
    "image": Kind(discrete.ImagePosterior, discrete.Pixels),
}


class Contents(NamedTuple):
    """A file's record, and the arrays of each of its groups."""

    record: dict[str, Any]
    draws: dict[str, Array]
    warmup: dict[str, Array]
    data: dict[str, Array]
    arrays: dict[str, Array]


def take_apart(posterior: Posterior) -> Contents:
    """Everything that the posterior's answers depend on."""
    kind = next((name for name, one in KINDS.items() if isinstance(posterior, one.source)), None)
    if kind is None:
        raise InputError(f"A {type(posterior).__name__} cannot be saved. Use to_arviz().")
    unknowns = posterior.unknowns
    record = {
        "kind": kind,
        "unknowns": [
            {"name": name, "shape": shape, "whole": name in unknowns.integer}
            for name, shape in unknowns.shapes.items()
        ],
        "data": export.data_titles(posterior.graph),
        "joint": posterior.graph.joint,
        **export.fields(posterior, ("library_version", "method", "seed", "draw_seed")),
        **export.fields(posterior, ("evaluations", "log_evidence", "log_evidence_error", "notes")),
        "warnings": [export.fields(finding, _FINDING) for finding in posterior.warnings],
        "modes": [export.fields(mode, ("weight", "weight_error")) for mode in posterior.modes],
        "fits": [export.fields(fit, _FIT) for fit in posterior.fits],
    }
    arrays = {end: posterior.graph.flat(end).astype(float) for end in ("lower", "upper")}
    arrays |= {f"residuals_{i}": fit.residuals for i, fit in enumerate(posterior.fits)}
    if posterior.modes:
        arrays["mode_places"] = np.array([_flat(unknowns, m.place) for m in posterior.modes])
    draws = unknowns.split(posterior.flat_chains)
    warmup = {}
    plain = posterior.plain_data()
    for name, value in export.fields(plain, _names(plain)).items():
        if name == "dropped_chains":
            warmup = unknowns.split(value) if value.size else {}
        elif name == "nodes":
            arrays |= _node_arrays(value)
        elif isinstance(value, np.ndarray):
            arrays[name] = value
        elif value is not None:
            record[name] = value
    return Contents(record, draws, warmup, export.observed_data(posterior.graph), arrays)


def put_together(contents: Contents) -> Posterior:
    """The inverse of `take_apart`."""
    record, arrays = contents.record, contents.arrays
    if record["kind"] not in KINDS:
        raise InputError(
            f"The file holds a {record['kind']!r} posterior, from a newer bayesinv. Upgrade it."
        )
    shapes = {one["name"]: tuple(one["shape"]) for one in record["unknowns"]}
    unknowns = Unknowns(shapes, [one["name"] for one in record["unknowns"] if one["whole"]])
    data = [contents.data.get(title) for title in record["data"]]
    chains = _flat(unknowns, contents.draws)
    warmup = _flat(unknowns, contents.warmup) if contents.warmup else chains[:, :0]
    # A mixture has both an array and a list called "scales". Its own field is the list.
    stored = arrays | record | {"dropped_chains": warmup}
    if "node_sizes" in arrays:
        stored["nodes"] = _nodes(arrays)
    kind = KINDS[record["kind"]]
    places = map(unknowns.split, arrays.get("mode_places", ()))
    evidence = record["log_evidence"]
    posterior = kind.source(
        StoredGraph(unknowns, arrays["lower"], arrays["upper"], data, record["joint"]),
        kind.plain(**{name: stored[name] for name in _names(kind.plain) if name in stored}),
        chains,
        record["draw_seed"],
        modes=[Mode(place, **mode) for place, mode in zip(places, record["modes"], strict=True)],
        log_evidence=None if evidence is None else (evidence, record["log_evidence_error"]),
        method=record["method"],
        evaluations=record["evaluations"],
        fits=[Fit(arrays[f"residuals_{i}"], **fit) for i, fit in enumerate(record["fits"])],
    )
    # The saved lists already hold whatever the constructor adds to them.
    posterior.warnings = [Finding(**finding) for finding in record["warnings"]]
    posterior.notes = record["notes"]
    posterior.seed = record["seed"]
    posterior.library_version = record["library_version"]
    return posterior


def _names(plain: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(plain)]


def _flat(unknowns: Unknowns, values: dict[str, Any]) -> Array:
    """Values by name, with any leading axes, as rows of floats."""
    parts = []
    for name, shape in unknowns.shapes.items():
        leading = np.shape(values[name])[: np.ndim(values[name]) - len(shape)]
        parts.append(np.reshape(values[name], (*leading, unknowns.indices(name).size)))
    return np.concatenate(parts, axis=-1, dtype=float)


def _node_arrays(nodes: Sequence[Node]) -> dict[str, Array]:
    """A mixture's nodes as arrays. Of their laws, only the marginals are kept."""
    return {
        "node_means": np.array([node.law.mean for node in nodes]),
        "node_variances": np.array([node.law.variances for node in nodes]),
        "node_sizes": np.array([len(node.weights) for node in nodes]),
        **{part: stacked(nodes, part) for part in _NODE},
    }


def _nodes(arrays: dict[str, Array]) -> list[Node]:
    """The inverse of `_node_arrays`."""
    cuts = np.cumsum(arrays["node_sizes"])[:-1]
    scales, weights, stretches = (np.split(arrays[part], cuts) for part in _NODE)
    laws = map(StoredLaw, arrays["node_means"], arrays["node_variances"])
    return list(map(Node, scales, weights, stretches, laws))
