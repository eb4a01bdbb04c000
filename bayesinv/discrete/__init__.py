"""States that are not real numbers: finite Markov chains, and your own state with your own move.

Binary images and whole-number unknowns need nothing from here. They are ordinary problems, with
`priors.Ising`, `priors.Poisson` or a discrete `scipy.stats` prior.
"""

from ..spelling import offer_nearest as _offer_nearest
from .annealing import anneal
from .genetic import evolve
from .hastings import Draws, metropolis
from .markov import MarkovChain
from .search import Best
from .walker import Proposal

__all__ = ["Best", "Draws", "MarkovChain", "Proposal", "anneal", "evolve", "metropolis"]

_offer_nearest(globals())
