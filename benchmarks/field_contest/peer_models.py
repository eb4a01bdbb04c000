"""The models for both peers, through a few calls that each peer's module supplies.

Both manuals advise against centred hierarchies. So every field is its mean plus its scale times a
root of its covariance times standard normal numbers, with the cheapest root that there is.
"""

import numpy as np


def _bridge_modes(size):
    """The eigenvectors and eigenvalues of second differences with zero ends."""
    waves = np.pi * np.arange(1, size + 1) / (size + 1)
    vectors = np.sqrt(2 / (size + 1)) * np.sin(np.outer(np.arange(1, size + 1), waves))
    return vectors, 2 - 2 * np.cos(waves)


def resistivity_sounding(m, data, sigma, root, wavenumber, hankel, thickness):
    log_resistivity = m.named("log_resistivity", np.log(80) + m.dot(root, m.normal("z", 0, 1, 32)))
    resistivity = m.math.exp(log_resistivity)

    def up_through(transform, own, tangent):
        return (transform + own * tangent) / (1 + transform * tangent / own)

    tangents = np.tanh(np.outer(thickness, wavenumber))
    bottom = resistivity[-1] * np.ones(len(wavenumber))
    transform = m.fold(up_through, bottom, resistivity[-2::-1], tangents[::-1].copy())
    m.observe("Normal", np.log(data), m.math.log(m.dot(hankel, transform)), sigma)


def light_scattering(m, data, sigma, root, mean, decays):
    roughness = m.log_normal("roughness", np.log(0.08), 0.5)
    logs = mean + roughness * m.dot(root, m.normal("z", 0, 1, 48))
    spectrum = m.named("spectrum", m.math.exp(logs))
    coherence = m.uniform("coherence", 0.6, 1)
    baseline = m.named("baseline", 1 + 0.002 * m.normal("offset", 0, 1))
    predicted = baseline + coherence * (m.dot(decays, spectrum) / spectrum.sum()) ** 2
    m.observe("Normal", data, predicted, sigma)


def tree_counts(m, data, elevation):
    level = m.normal("level", np.log(6), 0.7)
    slope = m.normal("slope", 0, 0.4)
    roughness = m.log_normal("roughness", np.log(0.8), 0.35)
    vectors, values = _bridge_modes(20)
    amplitudes = m.normal("z", 0, 1, (20, 20)) / np.sqrt(values + values[:, None])
    patchiness = m.named("patchiness", roughness * m.dot(m.dot(vectors, amplitudes), vectors.T))
    m.observe("Poisson", data, m.math.exp(level + slope * elevation + patchiness))


def item_response(m, data):
    mean = m.normal("mean_difficulty", 0, 0.7)
    spread = m.log_normal("difficulty_spread", 0, 0.35)
    log_spread = m.log_normal("discrimination_spread", np.log(0.3), 0.4)
    difficulty = m.named("difficulty", mean + spread * m.normal("z", 0, 1, 24))
    logs = np.log(1.2) + log_spread * m.normal("log_z", 0, 1, 24)
    discrimination = m.named("discrimination", m.math.exp(logs))
    ability = m.normal("ability", 0, 1, 150)
    m.observe_logits(data, discrimination * (ability[:, None] - difficulty))


def stochastic_volatility(m, data):
    drift = m.normal("drift", 0.03, 0.05)
    level = m.normal("level", 0, 0.5)
    wander = m.log_normal("wander", np.log(0.09), 0.4)
    walk = m.math.cumsum(m.normal("z", 0, 1, 251))
    bridge = walk[:-1] - np.arange(1, 251) / 251 * walk[-1]
    volatility = m.named("volatility", m.math.exp(level + wander * bridge))
    m.observe("Normal", data, drift, volatility)


def declare(m, case):
    arguments = {name: np.array(value) for name, value in case["arguments"].items()}
    globals()[case["name"]](m, **arguments)


def in_our_order(case, draws):
    """Chains of shape (chains, draws, unknowns), from arrays by name."""
    parts = (np.asarray(draws[name]) for name in case["unknowns"])
    return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
