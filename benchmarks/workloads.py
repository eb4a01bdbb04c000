"""The sampling benchmarks' problems. To profile one: ``problem(case("spring")).solve(...)``.

A case is plain data, so that it can be sent to a peer's environment.
"""

from __future__ import annotations

import json
import os
from pathlib import Path

import formulas
import numpy as np
from formulas import predation

import bayesinv as bi
from bayesinv import likelihoods, ode, priors


class NoData(Exception):
    """The public reference data are not at hand."""


def _reference(name: str) -> Path:
    folder = os.environ.get("BAYESINV_REFERENCE_DATA")
    if not (folder and Path(folder, name).exists()):
        raise NoData(f"BAYESINV_REFERENCE_DATA does not name a folder with {name}")
    return Path(folder, name)


def _curve(model, x, y, sigma, ess=100_000, **bounds):
    x, y = np.array(x, float), np.array(y, float)
    return {"model": model, "x": x, "y": y, "sigma": sigma, "bounds": bounds, "ess": ess}


def _spring(model="spring", k=(2, 6), ess=100_000):
    spring = bi.models.spring
    return _curve(model, spring.TIMES, spring.READINGS, 0.05, ess, c=(0, 1), k=k)


def _diffusivity():
    rod, waves = bi.models.diffusivity, formulas.WAVES[:, None]
    shares = 2 / rod.LENGTH / waves * (np.cos(waves * rod.PULSE[0]) - np.cos(waves * rod.PULSE[1]))
    return _curve(
        "diffusivity", shares * np.sin(waves * rod.POSITIONS), rod.READINGS, 0.03, D=(0, 3)
    )


def _decay():
    t = np.linspace(0, 10, 30)
    y = np.random.default_rng(0).normal(formulas.decay(t, 5.0, 0.6, 1.0), 0.2)
    return _curve("decay", t, y, 0.2, amplitude=(0, 20), rate=(0, 5), background=(-5, 5))


def _nist(name):
    """Each prior runs from half to twice NIST's second starting value."""
    lines = _reference(f"nist-nonlinear/{name}.dat").read_text().splitlines()
    table = {w[0]: w for w in map(str.split, lines[40:60]) if len(w) == 6 and w[1] == "="}
    bounds = {b: (float(w[3]) / 2, float(w[3]) * 2) for b, w in table.items()}
    y, x = np.loadtxt(lines[60:], unpack=True)
    found = _curve(name.lower(), x, y, None, 20_000, **bounds, noise=(0.1, 100))
    return found | {"certified": [float(w[4]) for w in table.values()]}


def _lotka_volterra():
    source = json.loads(_reference("posteriordb/hudson_lynx_hare-lotka_volterra.json").read_text())
    data, known = source["data"], [source["reference"][name] for name in source["parameters"]]
    return {
        "model": "lotka_volterra",
        "x": np.array([0, *data["ts"]], float),
        "y": np.array([data["y_init"], *data["y"]]),
        "published": [[one[key] for one in known] for key in ("mean", "sd")],
        "ess": 20_000,
    }


def _deconvolution(size):
    """128 detectors count a blurred signal, whose logarithm is a random walk with fixed ends."""
    cells, detectors = (np.arange(size) + 0.5) / size, (np.arange(128) + 0.5) / 128
    blur = np.exp(-0.5 * ((detectors[:, None] - cells) / 0.02) ** 2)
    blur[blur < 1e-12] = 0
    blur /= blur.sum(axis=1, keepdims=True)
    signal = 100 * np.exp(np.sin(2 * np.pi * cells) + 0.4 * np.sin(7 * np.pi * cells))
    return {
        "model": "deconvolution",
        "x": blur,
        "y": np.random.default_rng(0).poisson(blur @ signal),
        "level": np.log(100),
        "step": 0.1 * (128 / size) ** 0.5,
        "ess": 10_000,
    }


CASES = {
    "spring": _spring,
    "diffusivity": _diffusivity,
    "decay": _decay,
    "uncompilable": lambda: _spring("spring_by_scipy", ess=20_000),
    "three-modes": lambda: _spring(k=(2, 70)) | {"valleys": [10.0, 40.0]},
    "lotka-volterra": _lotka_volterra,
    "gauss1": lambda: _nist("Gauss1"),
    "thurber": lambda: _nist("Thurber"),
    "deconvolution-128": lambda: _deconvolution(128),
    "deconvolution-1280": lambda: _deconvolution(1280),
}


def case(name: str) -> dict:
    """A workload's data, with the effective sample size to reach under ``"ess"``."""
    return CASES[name]()


def populations(x, alpha, beta, gamma, delta, hares, lynxes):
    return ode.integrate(predation, (hares, lynxes), x, (alpha, beta, gamma, delta))


def problem(case: dict) -> bi.Problem:
    """Our declaration of a case."""
    x, y = case["x"], case["y"]
    if case["model"] == "deconvolution":
        smooth = priors.Smoothness(
            x.shape[1], sigma=case["step"], mean=case["level"], boundary="zero", log=True
        )
        return bi.Problem(likelihoods.Poisson(x, y), {"signal": smooth})
    if case["model"] == "lotka_volterra":
        rate, meeting = (priors.Gaussian(m, sigma=s, lower=0) for m, s in [(1, 0.5), (0.05, 0.05)])
        start = priors.LogNormal(np.log(10), sigma=1)
        prior = {"alpha": rate, "beta": meeting, "gamma": rate, "delta": meeting}
        prior |= {"hares": start, "lynxes": start, "sigma": priors.LogNormal(-1, sigma=1, size=2)}
        noise = likelihoods.LogNormal(populations, y, sigma="sigma", inputs={"x": x})
        return bi.Problem(noise, prior)
    prior = {
        name: (priors.LogUniform if name == "noise" else priors.Uniform)(*bounds)
        for name, bounds in case["bounds"].items()
    }
    forward, sigma = getattr(formulas, case["model"]), case["sigma"] or "noise"
    return bi.Problem(likelihoods.Gaussian(forward, y, sigma=sigma, inputs={"x": x}), prior)
