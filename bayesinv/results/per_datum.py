"""What ArviZ wants for each datum and draw, from one run of the model at each distinct draw."""

import numpy as np

from ..model.graph import ModelGraph
from ..samplers.core import Array, InputError
from .predictive import _forward, _settings
from .stored import StoredGraph, needs_model


def require_terms(graph: ModelGraph) -> None:
    """Refuse a problem that has no pointwise log-likelihood."""
    if isinstance(graph, StoredGraph):
        needs_model("The pointwise log-likelihood")
    for likelihood in graph.likelihoods:
        if not likelihood.has_residuals:
            kind = type(likelihood).__name__
            raise InputError(f"A {kind} likelihood has no term for each datum.")


class Predictions:
    """One likelihood's forward model at flat draws of shape (chains, draws, d)."""

    def __init__(self, graph: ModelGraph, index: int, chains: Array) -> None:
        self._graph = graph
        self._likelihood = graph.likelihoods[index]
        rows = chains.reshape(-1, chains.shape[2])
        # A chain repeats its state at every rejection.
        moved = np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
        self._rows = rows[moved]
        self._row_of_draw = (np.cumsum(moved) - 1).reshape(chains.shape[:2])
        self._predicted = _forward(graph, index, self._rows, {})

    def log_likelihood(self) -> Array:
        """Each datum's term at each draw: in the data's shape, or flat if any were dropped."""
        likelihood = self._likelihood
        settings = _settings(self._graph, likelihood, self._rows)
        with np.errstate(all="ignore"):
            terms = np.array(list(map(likelihood.pointwise, self._predicted, settings)))
        if terms.shape[1] == likelihood.data.size:
            terms = terms.reshape(-1, *likelihood.data.shape)
        return np.asarray(terms[self._row_of_draw])

    def new_data(self, draws: Array, rng: np.random.Generator) -> Array:
        """Simulated data at these positions along each chain, with NaN where the data have it."""
        likelihood = self._likelihood
        chosen = self._row_of_draw[:, draws]
        pairs = zip(chosen.flat, _settings(self._graph, likelihood, self._rows[chosen.ravel()]))
        with np.errstate(all="ignore"):
            simulated = [
                likelihood.simulate(rng, self._predicted[i], values) for i, values in pairs
            ]
        shaped = np.reshape(simulated, (*chosen.shape, *likelihood.data.shape))
        return np.where(np.isnan(likelihood.data), np.nan, shaped)
