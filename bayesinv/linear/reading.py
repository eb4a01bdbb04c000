"""A Bayesian problem read as a classical one: whitened data, a penalty and a reference model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .. import likelihoods, priors
from ..algebra.derivatives import Jacobians
from ..algebra.maps import LinearMap, dense
from ..algebra.spread import Independent, Unconstrained
from ..declaration import resolve
from ..priors.base import GaussianForm, Prior
from ..priors.field import Field
from ..probing import run
from ..samplers.arrays import Array
from ..samplers.errors import InputError, listing
from ..terms import Call
from ..unknowns import Unknowns
from ..wiring import Wiring
from .descent import Model
from .penalty import Blocks
from .system import System

_SQUARED = (likelihoods.Gaussian, likelihoods.LogNormal, likelihoods.Autoregressive)


class Reading:
    """The unknowns that are not scales form one vector y, which holds logarithms where priors do.

    Parameters
    ----------
    scales
        Values for unknowns that are settings of the noise or of a prior. A scale with none is 1.

    Attributes
    ----------
    matching
        The strength at which Tikhonov's estimate is the MAP, if there is one.
    """

    def __init__(self, wiring: Wiring, scales: Mapping[str, Any] | None = None) -> None:
        self.wiring, given = wiring, dict(scales or {})
        require_classical(wiring, with_scales=scales is not None)
        own = {name: one for name, one in wiring.priors.items() if name not in wiring.scales}
        self.unknowns = Unknowns({name: one.shape for name, one in own.items()})
        self._scales = {name: np.ones(wiring.priors[name].shape) for name in wiring.scales} | given
        self.noise_known = bool(given) or not any(one._references for one in wiring.likelihoods)
        self._mask = wiring.unknowns.mask(own)
        self._logged = wiring.flat("_on_logarithm")[self._mask]
        self.linear = len(own) == 1 and not self._logged.any() and all(
            isinstance(source, str) and isinstance(one, likelihoods.Gaussian)
            for source, one in zip(wiring.sources, wiring.likelihoods)
        )  # fmt: skip
        self._limits = wiring.flat("lower")[self._mask], wiring.flat("upper")[self._mask]
        low, high = map(self.inward, self._limits)
        self.bounds = (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else None
        self.notes: list[str] = []
        self.evaluations = 0
        self._read_priors(own, given)

    def _read_priors(self, own: Mapping[str, Prior], given: Mapping[str, Any]) -> None:
        forms, matched = [], self.noise_known and not self._logged.any()
        replaced: list[str] = []
        for name, prior in own.items():
            form = _gaussian_form(prior)
            if form is None or isinstance(form.spread, Unconstrained):
                form, matched = _stand_in(prior), False
                replaced += [repr(name)] * (prior._proper or isinstance(prior, Field))
            forms.append(form)
        if replaced:
            self.notes.append(
                f"A quadratic penalty stands in for the prior of {listing(replaced)}."
            )
        self.reference = np.concatenate([form.mean for form in forms])
        sizes = [np.asarray(self._scales[s] if isinstance(s, str) else s) for _, s, _ in forms]
        known = all(not isinstance(form.scale, str) or form.scale in given for form in forms)
        if any(size.size > 1 for size in sizes) or (len(forms) > 1 and not known):
            raise InputError(
                "The priors' unknown scales leave the weights within the penalty open, and one "
                "strength cannot stand for them. Give them numbers, or use solve()."
            )
        self.penalty, matching = forms[0].spread, 1 / sizes[0].item()
        if len(forms) > 1:
            blocks = [form.spread.scaled(size.item()) for form, size in zip(forms, sizes)]
            self.penalty, matching = Blocks(blocks), 1.0
        self._unit = 1 / matching
        self.matching = matching if matched and known else None
        if not self.notes and all(isinstance(one, priors.Flat) for one in own.values()):
            self.matching = 0.0
        if self._logged.any():
            logged = [repr(name) for name, prior in own.items() if prior._on_logarithm]
            self.notes.append(f"The penalty acts on the logarithm of {listing(logged)}.")

    def inward(self, x: Array) -> Array:
        """y from the unknowns' own values."""
        with np.errstate(divide="ignore"):
            return np.where(self._logged, np.log(np.where(self._logged, x, 1.0)), x)

    def outward(self, y: Array) -> Array:
        """The unknowns' own values."""
        return np.where(self._logged, np.exp(np.where(self._logged, y, 0.0)), y)

    def stretch(self, y: Array) -> Array:
        """The derivative of `outward`."""
        return np.where(self._logged, self.outward(y), 1.0)

    def own(self, values: Any) -> Array:
        """The entries of a mapping or an estimate that are not scales; NaN where it has none."""
        return np.asarray(self.wiring.unknowns.join(values, "values")[self._mask])

    def flat(self, x: Array) -> Array:
        """The problem's whole flat vector, scales included."""
        flat = self.wiring.unknowns.join(self._scales, "scales")
        flat[self._mask] = x
        return flat

    def held(self) -> Wiring:
        """The problem with its scales fixed at their values, so that they are not unknown."""
        wiring = self.wiring
        if not wiring.scales:
            return wiring
        noise = [self._fixed(one, ("_scale", "_shape")) for one in wiring.likelihoods]
        own = {}
        for name in self.unknowns.shapes.keys() - wiring.measured:
            prior = wiring.priors[name]
            settings = {k: np.asarray(resolve(v, self._scales)) for k, v in prior._settings.items()}
            own[name] = self._fixed(prior, ("_sigma",))._but(_settings=settings)
        return Wiring(noise, {name: own[name] for name in wiring.priors if name in own})

    def _fixed(self, declared: Any, keys: tuple[str, ...]) -> Any:
        named = [key for key in keys if isinstance(getattr(declared, key, None), str)]
        return declared._but(**{k: np.asarray(self._scales[getattr(declared, k)]) for k in named})

    def _system(self, A: Any, b: Array, reference: Array) -> System:
        sigma = 1.0 if self.noise_known else None
        return System(A, b, sigma=sigma, roughening=self.penalty, reference=reference)

    @cached_property
    def system(self) -> System:
        """The whitened system of a linear problem. An operator stays an operator."""
        maps, data = [], []
        for one in self.wiring.likelihoods:
            assert isinstance(one, likelihoods.Gaussian) and isinstance(one._forward, LinearMap)
            W = one._noise(self._scales).whitener
            data.append(W @ one._at_data(one.data))
            if isinstance(one._kept, np.ndarray):
                W = W @ sparse.eye_array(one.data.size, format="csr")[one._kept]
            maps.append((W, one._forward))
        b, ends = np.concatenate(data), np.cumsum([len(part) for part in data])[:-1]
        if any(G.matrix_free for _, G in maps):
            A = LinearOperator(
                (len(b), self.unknowns.size),
                lambda x: np.concatenate([W @ G.apply(x) for W, G in maps]),
                lambda r: sum(G.adjoint(p @ W) for (W, G), p in zip(maps, np.split(r, ends))),
                dtype=float,
            )
        else:
            blocks = [W @ G.matrix() for W, G in maps]
            keep_sparse = any(map(sparse.issparse, blocks))
            A = (
                sparse.vstack([*map(sparse.csr_array, blocks)])
                if keep_sparse
                else np.vstack(blocks)
            )
        return self._system(A, b, self.reference)

    @cached_property
    def model(self) -> Model:
        """The problem for Gauss-Newton."""
        return Model(self.residual, self._linearised, self.reference, self.bounds)

    def _inside(self, y: Array) -> Array:
        """The flat vector for y, off the bounds, where a model need not be defined."""
        low, high = self._limits
        return self.flat(self.outward(y).clip(np.nextafter(low, high), np.nextafter(high, low)))

    def _predict(self, index: int, y: Array) -> Array:
        self.evaluations += 1
        return self.wiring.predict(index, self._inside(y)).ravel()

    def residual(self, y: Array) -> Array:
        """The whitened residuals of all the data."""
        return np.concatenate([
            one._residuals(self._predict(i, y).reshape(one.data.shape), self._scales)
            for i, one in enumerate(self.wiring.likelihoods)
        ])  # fmt: skip

    @cached_property
    def _differences(self) -> Jacobians:
        return Jacobians(np.sqrt(self.penalty.variances) * self._unit, self.bounds)

    def _linearised(self, y: Array, reference: Array) -> System:
        blocks, stretch = [], self.stretch(y)
        for i, (one, source) in enumerate(zip(self.wiring.likelihoods, self.wiring.sources)):
            term, given = one._term(source), self.wiring.jacobians[i]
            taken = self.unknowns.mask(source.unknowns if isinstance(source, Call) else [source])
            if isinstance(source, Call) and given is None:
                rows = self._differences(partial(self._predict, i), y, np.flatnonzero(taken))
            else:
                rows = sparse.diags_array(stretch, format="csr")[taken]
                if given is not None:
                    rows = run(given, self.wiring.unknowns, self._inside(y)) @ rows
            rows = dense(rows if term.matrix is None else term.matrix @ rows)
            predicted = one._at_data(self._predict(i, y).reshape(one.data.shape))
            scale, shape = one._scale_at_data(self._scales), resolve(term.shape, self._scales)
            blocks.append(term.family.whiten(rows, predicted, scale, term.extra, shape))
        J = np.vstack(blocks)
        return self._system(J, self.residual(y) + J @ y, reference)


def require_classical(wiring: Wiring, with_scales: bool) -> None:
    """Refuse a problem that is not a sum of squares in real unknowns."""
    for one in wiring.likelihoods:
        if not isinstance(one, _SQUARED):
            raise InputError(
                f"Classical estimates minimise a sum of squares, which {type(one).__name__} noise "
                "does not give. Use map() or solve(), or declare Gaussian noise."
            )
    if wiring.unknowns.whole:
        raise InputError(
            f"{listing(sorted(wiring.unknowns.whole))} takes whole numbers, which no classical "
            "estimate gives. Use map() or solve()."
        )
    taken = {name for one in wiring.sources if isinstance(one, Call) for name in one.unknowns}
    others = {
        name
        for owner, prior in wiring.priors.items()
        for key, name in prior._references.items()
        if owner not in wiring.scales and key not in ("sigma", "scale")
    }
    noise = [one._references for one in wiring.likelihoods]
    if not with_scales:
        others |= {name for one in noise for key, name in one.items() if key != "sigma"}
    if taken & wiring.scales or others:
        raise InputError(
            f"{listing(sorted(taken & wiring.scales | others))} is unknown and is more than a "
            "scale, so no strength can stand for it. Give it a number, or use solve()."
        )
    levels = {one.get("sigma") for one in noise}
    sizes = [math.prod(wiring.priors[name].shape) for name in levels if name]
    if not with_scales and (len(levels) > 1 or max(sizes, default=1) > 1):
        raise InputError(
            "The data's relative weights are unknown, since they do not share one noise level. "
            "Give the levels numbers, or use compare(), which takes them from the posterior."
        )


def _gaussian_form(prior: Prior) -> GaussianForm | None:
    """The prior as a Gaussian, once its bounds are set aside."""
    unbounded: Prior = prior._but(lower=np.array(-np.inf), upper=np.array(np.inf))
    return unbounded._gaussian()


def _stand_in(prior: Prior) -> GaussianForm:
    """A Gaussian with the centre and the width of a prior that is not one."""
    centre, width = prior._standardisation()
    if isinstance(prior, Field):
        centre, width, spread = prior._mean, prior._sigma, prior._spread
    else:
        if isinstance(prior, priors.Uniform | priors.LogUniform | priors.Flat) and prior._proper:
            ends = np.array([prior.lower, prior.upper])
            low, high = np.log(ends) if prior._on_logarithm else ends
            centre, width = (low + high) / 2, (high - low) / math.sqrt(12)
        elif isinstance(prior, priors.Gamma | priors.Beta) and not prior._references:
            draws = prior._draw(np.random.default_rng(0), (1000, *prior.shape), {})
            centre, width = draws.mean(axis=0), draws.std(axis=0)
        spread = Independent(np.ones(prior.shape))
        if not isinstance(width, str) and np.ptp(width):
            spread, width = Independent(np.broadcast_to(width, prior.shape)), np.ones(())
    mean = np.broadcast_to(centre, prior.shape).ravel()
    return GaussianForm(mean, width if isinstance(width, str) else float(np.max(width)), spread)
