"""ArviZ's layout, and the one place that knows how ArviZ 0.23 and ArviZ 1.x differ."""

import collections
import math
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..model.graph import ModelGraph
from ..samplers.core import Array, InputError, checks
from . import per_datum
from .stored import StoredGraph, needs_model

# The pointwise log-likelihood is included unasked up to so many runs of the model, and numbers.
_MOST_DRAWS = 10_000
_MOST_NUMBERS = 1e7
# New data that cost runs of their own are simulated at so many draws, which fill ArviZ's plots.
_ENOUGH_TO_PLOT = 200


def data_titles(graph: ModelGraph) -> list[str]:
    """The name of each likelihood's data."""
    return [f"data_{i}" if graph.joint else "data" for i in range(len(graph.likelihoods))]


def observed_data(graph: ModelGraph) -> dict[str, Array]:
    """The data by title, of the likelihoods that have a term for each datum."""
    titled = zip(data_titles(graph), graph.likelihoods)
    return {title: one.data for title, one in titled if one.has_residuals}


def attributes(version: str, method: str, trusted: bool) -> dict[str, Any]:
    """The attributes of the group of draws, which carry the verdict."""
    library = {"inference_library": "bayesinv", "inference_library_version": version}
    return library | {"method": method, "trusted": int(trusted)}


def fields(owner: object, names: Iterable[str]) -> dict[str, Any]:
    """Some attributes of an object, by name."""
    return {name: getattr(owner, name) for name in names}


def variable_names(names: Iterable[str]) -> dict[str, str]:
    """A name that netCDF and ArviZ accept for each unknown: its own wherever possible."""
    reserved = re.compile(r"chain|draw|.*_dim_\d+|_nc4_.*")
    legal = re.compile(r"\w([^/]{0,58}[^/ ])?")
    names = list(names)
    allowed = (name for name in names if name.isprintable() and legal.fullmatch(name))
    chosen = {name: name for name in allowed if not reserved.fullmatch(name)}
    for name in (name for name in names if name not in chosen):
        variable = "unknown_" + re.sub(r"\W", "_", name, flags=re.ASCII)[:40] + "_"
        while variable in chosen.values():
            variable += "_"
        chosen[name] = variable
    return {name: chosen[name] for name in names}


def to_arviz(
    graph: ModelGraph,
    chains: Array,
    attrs: dict[str, Any],
    log_likelihood: bool | None,
    posterior_predictive: bool | int | None,
    rng: np.random.Generator,
) -> Any:
    """Flat chains in ArviZ's container, with the data. `rng` makes the noise of new data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x when it is imported.
        import arviz

    variables = variable_names(graph.unknowns.shapes)
    draws = graph.unknowns.split(chains)
    groups = {"posterior": {variables[name]: values for name, values in draws.items()}}
    if observed := observed_data(graph):
        groups["observed_data"] = observed
    if log_likelihood is False and posterior_predictive is None:
        posterior_predictive = False
    if log_likelihood is None:
        log_likelihood = _small_enough(graph, chains)
    predicted = _draws_to_predict(graph, chains, posterior_predictive, log_likelihood)
    groups |= _from_the_model(graph, chains, log_likelihood, predicted, rng)
    modern = int(arviz.__version__.partition(".")[0]) >= 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(More chains|more chains|longer than).*")
        container = arviz.from_dict(groups) if modern else arviz.from_dict(**groups)
    container["posterior"].attrs.update(attrs)

    def relabel(group: str, change: Callable[[Any], Any]) -> None:
        if group in groups and modern:
            container[group] = change(container[group].to_dataset())
        elif group in groups:
            setattr(container, group, change(container[group]))

    relabel("log_likelihood", lambda terms: _at_kept_positions(graph, terms))
    relabel("posterior_predictive", lambda new_data: new_data.assign_coords(draw=predicted))
    return container


def _numbers_per_draw(graph: ModelGraph) -> int:
    return sum(data.size for data in observed_data(graph).values())


def _small_enough(graph: ModelGraph, chains: Array) -> bool:
    """Whether the pointwise log-likelihood exists, and is worth including unasked."""
    if isinstance(graph, StoredGraph) or not all(one.has_residuals for one in graph.likelihoods):
        return False
    draws = chains.shape[0] * chains.shape[1]
    return bool(draws <= _MOST_DRAWS and draws * _numbers_per_draw(graph) <= _MOST_NUMBERS)


def _draws_to_predict(
    graph: ModelGraph, chains: Array, asked: bool | int | None, model_runs_anyway: bool
) -> Array:
    """The positions, along each chain, of the draws at which new data are simulated."""
    count, length = chains.shape[:2]
    numbers = _numbers_per_draw(graph)
    if asked is False or (asked is None and (isinstance(graph, StoredGraph) or not numbers)):
        return np.arange(0)
    if isinstance(graph, StoredGraph):
        needs_model("The posterior predictive group")
    if not numbers:
        raise InputError(
            "No likelihood here has a term for each datum, so there are no new data to export. "
            "Leave posterior_predictive out."
        )
    if asked is None:
        affordable = int(_MOST_NUMBERS / numbers)
        everywhere = model_runs_anyway and count * length <= affordable
        each = length if everywhere else min(affordable, _ENOUGH_TO_PLOT) // count
    elif asked is True:
        each = length
    else:
        each = math.ceil(checks.count("posterior_predictive", asked) / count)
    return np.linspace(0, length - 1, min(each, length)).round().astype(int)


def _from_the_model(
    graph: ModelGraph, chains: Array, pointwise: bool, predicted: Array, rng: np.random.Generator
) -> dict[str, dict[str, Array]]:
    """The groups that need the forward model, which runs once for both."""
    if pointwise:
        per_datum.require_terms(graph)
    numbers = (
        len(chains) * (pointwise * chains.shape[1] + len(predicted)) * _numbers_per_draw(graph)
    )
    remedy = "Pass log_likelihood=False, or fewer draws as in posterior_predictive=100."
    checks.fits_in_memory("The export of values for each datum", 3.0 * numbers, remedy)
    groups: dict[str, dict[str, Array]] = collections.defaultdict(dict)
    for index, (title, likelihood) in enumerate(zip(data_titles(graph), graph.likelihoods)):
        if not (likelihood.has_residuals and (pointwise or len(predicted))):
            continue
        runs = per_datum.Predictions(graph, index, chains if pointwise else chains[:, predicted])
        if pointwise:
            groups["log_likelihood"][title] = runs.log_likelihood()
        if len(predicted):
            where = predicted if pointwise else np.arange(len(predicted))
            groups["posterior_predictive"][title] = runs.new_data(where, rng)
    return groups


def _at_kept_positions(graph: ModelGraph, terms: Any) -> Any:
    """Label each term with its datum's position, where some data were dropped."""
    for title, likelihood in zip(data_titles(graph), graph.likelihoods):
        if isinstance(likelihood.kept, np.ndarray):
            dimension = f"{title}_dim_0"
            terms = terms.assign_coords({dimension: likelihood.kept})
            if likelihood.data.ndim > 1:  # The data have a dimension of that name: their rows.
                terms = terms.rename({dimension: f"{title}_flat_index"})
    return terms
