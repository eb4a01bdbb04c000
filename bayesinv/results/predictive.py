"""Running the forward model, and the noise model, at many values of the unknowns."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..declaration.terms import Call
from ..likelihoods import Custom, Events, Likelihood
from ..likelihoods.forward import clean_inputs
from ..model.graph import ModelGraph
from ..samplers.core import Array, InputError, checks
from .stored import StoredGraph, needs_model

_COMPILE_FROM = 200  # Rows. A solved model is compiled already, so this costs only a look-up.
_SHARE_ALLOWED = 1e-3  # An error of this share of a band's width cannot be seen in it.
_LAST_PLACES = 4  # By which the two forms may round a prediction that has no spread.
_MOST_VALUES = 64  # Of one whole-number unknown, at each of which the two forms are compared.


def predict(
    graph: ModelGraph,
    rows: Array,
    inputs: Mapping[str, Any] | None,
    rng: np.random.Generator | None,
) -> list[Any]:
    """For each likelihood, its prediction at each row; with `rng`, new data about it.

    Simulated events differ in number, so they come as a list of arrays. Where the model fails, or
    predicts something impossible, the new data are NaN.
    """
    inputs = clean_inputs(inputs)
    known = [name for likelihood in graph.likelihoods for name in likelihood.inputs]
    for name in inputs:
        checks.choice("input", name, known)
    results: list[Any] = []
    for index, likelihood in enumerate(graph.likelihoods):
        if isinstance(likelihood, Custom):
            raise InputError(
                "A Custom likelihood makes no predictions. Use derive() with your own function."
            )
        replaced = graph.new_inputs(index, inputs)
        events = isinstance(likelihood, Events)
        if events and replaced and rng:
            raise InputError("Events are simulated over the window as declared. Use noise=False.")
        each: Any = _forward(graph, index, rows, replaced)
        if rng:
            with np.errstate(all="ignore"):
                pairs = zip(each, _settings(graph, likelihood, rows))
                each = [likelihood.simulate(rng, predicted, values) for predicted, values in pairs]
        elif isinstance(likelihood, Events) and likelihood.time_name not in replaced:
            each = each[:, : likelihood.data.size]
        results.append(each if events and rng else np.asarray(each))
    return results


def at_point(graph: ModelGraph, point: Array, inputs: Mapping[str, Any] | None) -> Any:
    """The forward model at one flat point; a list for joint data."""
    each = [one[0] for one in predict(graph, point[None], inputs, None)]
    return each if graph.joint else each[0]


def pointwise(graph: ModelGraph, chains: Array) -> list[Array]:
    """For each likelihood, the log-likelihood of each kept datum at each draw."""
    if isinstance(graph, StoredGraph):
        needs_model("The pointwise log-likelihood")
    rows = chains.reshape(-1, chains.shape[2])
    size = len(rows) * sum(likelihood.data.size for likelihood in graph.likelihoods)
    checks.fits_in_memory("The pointwise log-likelihood", 3.0 * size, "Solve with a smaller ess.")
    # A chain repeats its state at every rejection.
    moved = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
    rows, results = rows[moved], []
    for index, likelihood in enumerate(graph.likelihoods):
        if not likelihood.has_residuals:
            kind = type(likelihood).__name__
            raise InputError(f"A {kind} likelihood has no term for each datum.")
        with np.errstate(all="ignore"):
            predictions = _forward(graph, index, rows, {})
            terms = list(map(likelihood.pointwise, predictions, _settings(graph, likelihood, rows)))
        results.append(np.array(terms)[np.cumsum(moved) - 1].reshape(*chains.shape[:2], -1))
    return results


def _settings(graph: ModelGraph, likelihood: Likelihood, rows: Array) -> Iterator[dict[str, Any]]:
    """At each row, the values of the unknowns that the likelihood's settings name."""
    return (graph.unknowns.split(row, likelihood.references.values()) for row in rows)


def _forward(graph: ModelGraph, index: int, rows: Array, replaced: dict[str, Any]) -> Array:
    """One likelihood's forward model at each row, compiled if there are many."""
    source = graph.sources[index]
    with np.errstate(all="ignore"):
        # An overflow at new inputs leaves one NaN, which says nothing of the shape.
        trials = (graph.predict(index, row, replaced) for row in rows)
        first = next((one for one in trials if one.ndim or not np.isnan(one)), np.array(np.nan))
        what = f"{len(rows):,} predictions"
        checks.fits_in_memory(what, 3.0 * len(rows) * first.size, "Ask for fewer draws.")
        if len(rows) == 1:
            return np.asarray(first[None])
        out = np.empty((len(rows), *first.shape))
        many = isinstance(source, Call) and len(rows) >= _COMPILE_FROM
        if not (many and _fill_compiled(graph, index, rows, replaced, out)):
            for i, row in enumerate(rows):
                out[i] = graph.predict(index, row, replaced)
    return out


def _fill_compiled(
    graph: ModelGraph, index: int, rows: Array, replaced: dict[str, Any], out: Array
) -> bool:
    """Whether the compiled model could fill `out`, and matched the original where it was tried."""
    from ..model.tables import slots
    from ..samplers.compiler import agreement
    from ..samplers.compiler.binding import Binding

    source = graph.sources[index]
    assert isinstance(source, Call)
    point = np.empty(rows.shape[1])
    arguments = source.inputs | slots(graph.unknowns, point, source.unknowns) | replaced
    binding = Binding(source.function, arguments, out.shape[1:])
    binding.compile()
    if not binding.compiled:
        return False
    # Until the spread is known, a second opinion on a NaN asks only if the original has one too.
    binding.gauge = functools.partial(agreement.within, allowed=np.array(np.inf))
    for i, row in enumerate(rows):
        point[:] = row
        out[i] = binding.run()
    allowed = _allowed_error(graph.likelihoods[index], out)
    binding.gauge = functools.partial(agreement.within, allowed=allowed)
    for i in _rows_to_check(rows, graph.flat("integer")):
        point[:] = rows[i]
        binding.verify()
    return binding.kept_its_inputs() and not binding.set_aside


def _allowed_error(likelihood: Likelihood, predictions: Array) -> Array:
    """A share of each prediction's spread over the draws, or of the noise if that is smaller."""
    some = predictions[:: len(predictions) // _COMPILE_FROM]
    steps = np.sort(np.abs(np.diff(some, axis=0)), axis=0)  # NaN comes last.
    spread = steps[len(steps) // 4]
    if not isinstance(likelihood.scale, str):
        spread = np.fmin(spread, np.min(likelihood.scale))
    rounding = _LAST_PLACES * np.spacing(np.fmin.reduce(np.abs(some)))
    return np.asarray(np.fmax(_SHARE_ALLOWED * spread, rounding))


def _rows_to_check(rows: Array, integer: Array) -> set[int]:
    """The first row, some extreme ones, and one for each value of an unknown that takes few."""
    chosen = {0, *rows[:, :2].argmin(axis=0), *rows[:, :2].argmax(axis=0)}
    for column in rows.T[integer][:_MOST_VALUES]:
        firsts = np.unique(column, return_index=True)[1]
        chosen.update(firsts[:: 1 + len(firsts) // _MOST_VALUES])
    return chosen
