"""How many evaluations a search may make, from what one of them costs.

Costs are counted in operations and never read from a clock, so that a seed fixes the draws. An
operation is one number read by compiled code, which takes a few nanoseconds.
"""

from typing import NamedTuple

from ..runtime.target import Target

_SPARE = 2e7  # A small part of a second: too little for anyone to want it saved.
_MOST = 3e10  # A few minutes: more than anyone expects to wait without having asked.


class Effort(NamedTuple):
    """The evaluations that a search of one target can afford.

    Attributes
    ----------
    spare
        What may go on looking where nothing suggests that there is anything to find.
    most
        What may go on covering basins that are known to exist.
    """

    spare: int
    most: int


def default_limit(target: Target) -> int:
    """The evaluations that a whole run may make, if the user has set no limit."""
    return 20_000_000 if target.compiled else 2_000_000


def effort_for(target: Target) -> Effort:
    """The effort, within what is left of the budget. A budget that the user chose is all usable."""
    budget = target.budget
    operations = target.operations
    most = budget.room if budget.chosen else min(budget.room, int(_MOST / operations))
    # A search has several such looks, and together they must leave most of a small budget alone.
    return Effort(spare=int(min(_SPARE / operations, most / 8)), most=most)
