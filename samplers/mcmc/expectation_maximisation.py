"""Fitting a Student-t mixture by EM, with as many components as held-out draws support.

The E step gives each draw its weighted membership r of a component, and its pull
u = r (df + d) / (df + |z|^2), where z is the draw in that component's standard coordinates. In
those coordinates the M step sets

    centre = sum(u z) / (sum(u) + 1),
    scale matrix = (sum(u (z - centre) (z - centre)') + (d + 1) I) / (sum(r) + d + 1),

and makes the weight proportional to sum(r). The added terms count the present component as a few
draws. The degrees of freedom are not fitted.

References
----------
Peel and McLachlan (2000), Statistics and Computing 10, 339.
"""

import math

import numpy as np

from ..core import Array
from .student_mixture import Mixture, triangular

_MOST_COMPONENTS = 64
_WORTH_GROWING = 0.02  # Gain in held-out mean log-density that pays for more components.


def refit(
    mixture: Mixture,
    chains: Array,
    weights: Array,
    tau: float,
    rng: np.random.Generator,
    splits: int = 3,
    misfit: float = math.inf,
) -> Mixture:
    """The best of: the mixture as it is, moved, refitted, and refitted with components split.

    Parameters
    ----------
    chains, weights
        Draws of shape (chains, draws, d) and their weights. Half of the chains judge what is
        fitted to the other half, which keeps a short run in many dimensions from being overfitted.
    tau
        How many of these draws are worth one independent draw.
    misfit
        The variance of log(target / mixture). A new shape is not tried if these draws are too few
        to come near that.
    """
    dimension = chains.shape[2]
    train, test = chains[0::2].reshape(-1, dimension), chains[1::2].reshape(-1, dimension)
    # tau describes the slowest direction. A thin ridge's shape across is learnt far sooner.
    worth = weights / weights.mean() / min(tau, 3 + dimension)
    train_worth, test_worth = worth[0::2].ravel(), worth[1::2].ravel()

    def score(candidate: Mixture) -> float:
        return float(np.average(candidate.log_density(test), weights=test_worth))

    moved = _expect_and_maximise(mixture, train, train_worth, 1, reshape=False)
    candidates = [mixture, moved]
    # A covariance from n draws is wrong by about d^2 / (2 n) on the scale of `misfit`.
    if hopeful := dimension**2 / (2 * train_worth.sum()) < 10 * misfit + 2:
        candidates.append(_expect_and_maximise(mixture, train, train_worth, 4))
    scores = [score(candidate) for candidate in candidates]
    winner = int(np.nanargmax(scores))
    best, best_score = candidates[winner], scores[winner]
    for _ in range(splits if hopeful else 0):
        divided = _split(best, train, train_worth, rng)
        if len(divided) == len(best):
            break
        divided = _expect_and_maximise(divided, train, train_worth, 8)
        gain = score(divided) - best_score
        if not gain > _WORTH_GROWING:
            break
        best, best_score, winner = divided, best_score + gain, 2
    if winner == 0:
        return mixture
    return _expect_and_maximise(best, chains.reshape(-1, dimension), worth.ravel(), 2, winner == 2)


def _memberships(mixture: Mixture, points: Array, worth: Array) -> Array:
    return np.asarray(np.nan_to_num(mixture.shares(points) * worth))


def _expect_and_maximise(
    mixture: Mixture, points: Array, worth: Array, iterations: int, reshape: bool = True
) -> Mixture:
    """EM for Student-t components, each in its own standard coordinates, which keeps precision."""
    dimension = points.shape[1]
    for _ in range(iterations):
        members = _memberships(mixture, points, worth)
        counts = members.sum(axis=1)
        kept = np.flatnonzero(counts >= min(0.5, counts.max()))
        centres, roots = mixture.centres.copy(), mixture.roots.copy()
        for k in kept.tolist():
            own = np.flatnonzero(members[k] > 1e-4 * members[k].max())
            standard, df = mixture.whiten(points[own], k), mixture.dfs[k]
            squares = np.einsum("ij,ij->i", standard, standard)
            pull = members[k, own] * (df + dimension) / (df + squares)
            shift = pull @ standard / (pull.sum() + 1)
            centres[k] += mixture.roots[k] @ shift
            if reshape:
                # The present shape counts for a few draws, so that a sparse component stays sane.
                standard = (standard - shift) * np.sqrt(pull)[:, None]
                scatter = standard.T @ standard + (dimension + 1) * np.eye(dimension)
                roots[k] = roots[k] @ np.linalg.cholesky(scatter / (counts[k] + dimension + 1))
        weights = counts[kept] / counts[kept].sum()
        mixture = Mixture(weights, centres[kept], roots[kept], mixture.dfs[kept])
    return mixture


def _split(mixture: Mixture, points: Array, worth: Array, rng: np.random.Generator) -> Mixture:
    """Halve each well-populated component, mostly along the direction in which it is skewed."""
    dimension = points.shape[1]
    members = _memberships(mixture, points, worth)
    counts = members.sum(axis=1)
    parts, room = [], _MOST_COMPONENTS - len(mixture)
    for k in np.argsort(-counts):
        weight, centre, root = mixture.weights[k], mixture.centres[k], mixture.roots[k]
        if room <= 0 or counts[k] < 10 * (dimension + 1):
            parts.append((weight, centre, root, mixture.dfs[k]))
            continue
        room -= 1
        standard = mixture.whiten(points, k)
        radii = np.minimum(np.einsum("ij,ij->i", standard, standard), 10 * dimension)
        direction = (members[k] * (radii - dimension)) @ standard / counts[k]
        direction += 0.3 * rng.standard_normal(dimension)
        direction /= np.linalg.norm(direction)
        narrower = triangular(root - 0.3 * np.outer(root @ direction, direction))
        for sign in (0.7, -0.7):
            parts.append((weight / 2, centre + sign * root @ direction, narrower, mixture.dfs[k]))
    return Mixture(*map(np.array, zip(*parts)))
