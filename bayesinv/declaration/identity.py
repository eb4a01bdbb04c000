"""A digest of what a user passed, by which a checkpoint recognises its own run.

It reads only public arguments, so it is the same in every version and on every processor.
"""

import contextlib
import hashlib
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from ..samplers.core import Judged
from ..samplers.core.containers import unpack


def digest(value: Any) -> str:
    """A SHA-256 of the numbers and words in a value. Functions and other objects add nothing."""
    return hashlib.sha256(repr(_content(value)).encode()).hexdigest()


def _content(value: Any) -> Any:
    """The value as nested lists of plain values. Checkpoints store its hash, so it is frozen."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | complex | None):
        return value
    if isinstance(getattr(value, "identity", None), str):  # A declaration inside another.
        return value.identity
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if isinstance(value, Mapping):
        return [(_content(key), _content(item)) for key, item in value.items()]
    if isinstance(value, Judged):
        return _earlier_posterior(value)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A frozen SciPy distribution.
        listed = [getattr(value.dist, name, None) for name in ("xk", "pk")]
        return _content([value.dist.name, value.args, value.kwds, *listed])
    if sparse.issparse(value):
        entries = sparse.coo_array(value)
        return _content([entries.shape, *entries.coords, entries.data])
    if isinstance(value, list | tuple | range) or hasattr(value, "__array__"):
        with contextlib.suppress(Exception):  # Inputs may be objects that refuse in any way.
            numbers, unit = unpack("An argument", value)
            as_given = isinstance(value, list | tuple) and unit is None
            return _array_content(np.asanyarray(value if as_given else numbers))
    return [_content(item) for item in value] if isinstance(value, list | tuple) else None


def _earlier_posterior(posterior: Any) -> list[str]:
    """Computed numbers differ by rounding between processors, so only a few digits count."""
    moments = (moment(name) for name in posterior for moment in (posterior.mean, posterior.std))
    return [f"{np.linalg.norm(np.ravel(moment)):.6g}" for moment in moments]


def _array_content(array: Any) -> Any:
    """Real numbers count as doubles, whatever their type, with NaN where they are masked."""
    if array.dtype == object:
        return [_content(item) for item in array.tolist()]
    if array.dtype.kind in "biuf":
        array = np.ma.filled(array.astype(float, copy=False), np.nan)
    return array.shape, hashlib.sha256(np.asarray(array).tobytes()).hexdigest()
