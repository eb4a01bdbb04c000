"""The resistivity of a layered earth from a magnetotelluric sounding.

Natural radio waves soak into the ground, and those of longer period go deeper. The ratio of the
electric to the magnetic field at the surface is the impedance Z. It is reported as an apparent
resistivity |Z|^2 / (omega mu0) and a phase, which is 45 degrees over uniform ground. Z is that of
the lowest layer, carried up through each of the others in turn.

References
----------
Constable, Parker and Constable (1987), Geophysics 52, 289.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import mu_0

import bayesinv as bi
from bayesinv.models.common import columns, count, interval, positive, require


def response(
    period: NDArray[Any], thickness: NDArray[Any], log_resistivity: NDArray[Any]
) -> NDArray[Any]:
    """Half the natural logarithm of the apparent resistivity, above the phase in radians.

    A relative error in Z puts an error of that size into both rows.

    Parameters
    ----------
    period
        In seconds.
    thickness
        In metres, from the top down, for every layer but the last, which has no bottom.
    log_resistivity
        The logarithm to base 10 of each layer's resistivity in ohm metres.
    """
    omega_mu = 2 * np.pi / period * mu_0
    root = np.sqrt(1j * omega_mu)
    roots_of_resistivity = 10 ** (log_resistivity / 2)
    impedance = root * roots_of_resistivity[-1]
    for layer in reversed(range(len(thickness))):
        own = root * roots_of_resistivity[layer]
        damping = np.tanh(root * (thickness[layer] / roots_of_resistivity[layer]))
        impedance = own * (impedance + own * damping) / (own + impedance * damping)
    return np.array([np.log(np.abs(impedance) / np.sqrt(omega_mu)), np.angle(impedance)])


def tops(layers: int = 40, depths: tuple[float, float] = (50.0, 50_000.0)) -> NDArray[Any]:
    """The depth of each layer's top, in metres. Layers thicken as the resolution fades.

    Parameters
    ----------
    layers
        How many there are.
    depths
        Those of the first and the last boundary.
    """
    return np.append(0.0, np.geomspace(*depths, layers - 1))


def synthetic(
    size: int = 25, *, sigma: float = 0.05, seed: int = 0
) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]:
    """Periods, apparent resistivities and phases from 400 thin layers, and the truth in 40.

    The ground is a conductive basin over resistive crust, with a second conductor at 15 km.

    Parameters
    ----------
    size
        The number of periods, from 0.003 to 300 seconds.
    sigma
        The relative error in the impedance.
    seed
        Seeds the noise.
    """

    def ground(top: NDArray[Any]) -> NDArray[Any]:
        decades = np.log10((top + np.append(top[1:], top[-1])) / 2)
        features = [(-1.0, 2.7, 0.35), (0.8, 3.5, 0.4), (-0.9, 4.2, 0.25)]
        bumps = (
            height * np.exp(-(((decades - at) / width) ** 2)) for height, at, width in features
        )
        return np.asarray(2 + sum(bumps))

    period = np.geomspace(0.003, 300, size)
    thin = tops(400)
    exact = response(period, np.diff(thin), ground(thin))
    half_log, phase = np.random.default_rng(seed).normal(exact, sigma)
    return (period, np.exp(2 * half_log), np.degrees(phase)), ground(tops())


def problem(
    period: ArrayLike | None = None,
    resistivity: ArrayLike | None = None,
    phase: ArrayLike | None = None,
    *,
    sigma: ArrayLike = 0.05,
    roughness: float | None = None,
    layers: int = 40,
    depths: tuple[float, float] = (50.0, 50_000.0),
) -> bi.Problem:
    """`log_resistivity`, to base 10, in the layers of `tops`, under a smoothness prior.

    Parameters
    ----------
    period, resistivity, phase
        Periods in seconds, apparent resistivities in ohm metres, and phases in degrees, which are
        45 over uniform ground. The default data are synthetic.
    sigma
        The relative error in the impedance: one number, or one for each period. It is half of that
        in the apparent resistivity, and equals that of the phase in radians. The default is the
        floor that surveys commonly put under their errors.
    roughness
        The typical step in `log_resistivity` from one layer to the next. If None it is inferred,
        between 0.01 and 1.
    layers
        The number of layers.
    depths
        Those of the first and the last boundary, in metres.

    Examples
    --------
    >>> list(problem().prior)
    ['log_resistivity', 'roughness']
    """
    period, resistivity, phase = columns(
        lambda: synthetic()[0], period=period, resistivity=resistivity, phase=phase
    )
    require("period", period, period > 0, "positive")
    require("resistivity", resistivity, resistivity > 0, "positive, and not its logarithm")
    typical = np.median(phase)
    require("The median phase", typical, 2 < typical < 90, "in degrees, and 45 on uniform ground")
    first, last = interval("depths", depths)
    require("depths", first, first > 0, "below the surface")
    layers = count("layers", layers)
    inputs = {"period": period, "thickness": np.diff(tops(layers, (first, last)))}
    data = [np.log(resistivity) / 2, np.radians(phase)]
    likelihood = bi.likelihoods.Gaussian(response, data, sigma=sigma, inputs=inputs)
    step = "roughness" if roughness is None else roughness
    level = np.mean(np.log10(resistivity))
    prior: dict[str, Any] = {
        "log_resistivity": bi.priors.Smoothness(layers, sigma=step, mean=level)
    }
    if roughness is None:
        prior["roughness"] = bi.priors.LogUniform(0.01, 1)
    else:
        positive(roughness=roughness)
    return bi.Problem(likelihood, prior)
