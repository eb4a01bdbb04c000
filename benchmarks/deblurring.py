"""The MAP of a 512 x 512 deblurring, beside PyLops on the same objective and boundary."""

from __future__ import annotations

import time

import numpy as np
import peers
from threadpoolctl import threadpool_limits

import bayesinv as bi

SIDE, NOISE, WIDTH = 512, 0.01, 0.1

# LSQR is stopped well before our accuracy, which favours it.
PYLOPS = """
import time
import numpy as np
import pylops
from pylops.optimization.leastsquares import regularized_inversion

data, kernel = np.array(given["data"]), np.array(given["kernel"])
shape, half = data.shape, len(kernel) // 2
if given["periodic"]:
    response = np.roll(np.pad(kernel, (0, shape[0] - len(kernel))), (-half, -half), (0, 1))
    transform = pylops.signalprocessing.FFT2D(shape, real=True, engine="scipy")
    blur = transform.H @ pylops.Diagonal(np.fft.rfft2(response), dtype=complex) @ transform
    blur.dtype = np.dtype(float)
    rough = [pylops.Roll(shape, axis) - pylops.Identity(shape) for axis in (0, 1)]
else:
    blur = pylops.signalprocessing.Convolve2D(shape, kernel, offset=(half, half))
    rough = [pylops.FirstDerivative(shape, axis, kind="forward") for axis in (0, 1)]
start = time.process_time()
x, _, steps, *_ = regularized_inversion(
    blur, data.ravel(), rough, epsRs=[given["strength"]] * 2, atol=1e-7, btol=1e-7, iter_lim=5000
)
result = {"seconds": time.process_time() - start, "x": np.real(x), "steps": steps}
"""


def compare(edges: str, boundary: str) -> dict:
    u, v = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    scene = (u**2 + v**2 < 0.4) + 0.5 * (abs(u - 0.3) + abs(v) < 0.3) + 0.2 * np.sin(9 * u * v)
    kernel = bi.operators.gaussian_kernel((3, 3))
    data = bi.operators.Convolution(kernel, scene.shape, boundary=edges) @ scene
    data = data + np.random.default_rng(0).normal(0, NOISE, scene.shape)
    start = time.process_time()
    blur = bi.operators.Convolution(kernel, scene.shape, boundary=edges)
    prior = bi.priors.Smoothness(scene.shape, sigma=WIDTH, boundary=boundary)
    estimate = bi.Problem(bi.likelihoods.Gaussian(blur, data, sigma=NOISE), {"x": prior}).map()
    seconds, periodic = time.process_time() - start, edges == "periodic"
    peer = peers.run(
        "pylops", PYLOPS, data=data, kernel=kernel, periodic=periodic, strength=NOISE / WIDTH
    )
    gap = np.linalg.norm(peer["x"] - estimate["x"].ravel()) / np.linalg.norm(peer["x"])
    return {
        "workload": f"{SIDE} x {SIDE} deblurring MAP, {edges} edges; answers differ by {gap:.0e}",
        "ours": f"{seconds:.2f} s",
        "peer": f"PyLops {peer['seconds']:.2f} s",
        "ratio": f"{peer['seconds'] / seconds:.1f}x",
        "goal": "10x" if periodic else "",
        "met": bool(
            estimate.trusted and gap < 1e-4 and (peer["seconds"] > 10 * seconds or not periodic)
        ),
    }


def measure() -> list[dict]:
    with threadpool_limits(1):
        return [compare("periodic", "periodic"), compare("zero", "free")]


if __name__ == "__main__":
    print(*measure(), sep="\n")
