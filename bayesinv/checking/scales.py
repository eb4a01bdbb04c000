"""Unknown scales that a bound of their prior decides, and not the data."""

import math
from collections.abc import Mapping

import numpy as np

from ..priors import Prior
from ..samplers.core import Array, Finding

# A scale is pressed against a bound if its 90% interval spans less than the first factor, and its
# median's distance from the bound, in logarithms, is below the second share of the far end's.
_NARROW = 2
_CROWDED = 0.3


def pressed_scales(priors: Mapping[str, Prior], draws: Mapping[str, Array]) -> list[Finding]:
    """A warning for each of the scales with these draws that is pressed against a bound."""
    findings = []
    for name, values in draws.items():
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
        prior = priors[name]
        for bound, far in ((prior.lower.item(), high), (prior.upper.item(), low)):
            if not (0 < bound < math.inf and high < _NARROW * low):
                continue
            if abs(math.log(middle / bound)) < _CROWDED * abs(math.log(far / bound)):
                cause = f"The posterior of {name!r} is pressed against its prior's bound {bound:g}."
                findings.append(Finding("bound", cause, "Widen that prior.", spoils_trust=False))
    return findings
