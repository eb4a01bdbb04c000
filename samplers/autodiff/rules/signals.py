"""Fourier and cosine transforms, convolutions and filters."""

import functools
from typing import Any

import numpy as np

from ...tape.callbacks import Operation
from ...tape.tape import Unrecordable
from ..registry import for_each, rule
from ..stand_ins import as_array
from ..substitutes import Value, call
from .foreign import foreign, linear

_OPPOSITE_NORM = {None: "forward", "backward": "forward", "forward": "backward", "ortho": "ortho"}
# What `np.pad` calls the ways in which `scipy.ndimage` and `convolve2d` extend an array.
_EXTENSIONS = {
    "reflect": "symmetric",
    "symm": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "constant": "constant",
    "fill": "constant",
}


def _resized(x: Value, length: int | None, axis: int) -> Value:
    """Cut, or padded with zeros, to a length along an axis."""
    x = as_array(x)
    if length is None or length == x.shape[axis]:
        return x
    widths = np.zeros((x.ndim, 2), int)
    widths[axis, 1] = max(0, length - x.shape[axis])
    return np.take(np.pad(x, widths), np.arange(length), axis)


def _fourier(name: str, x: Value, length: int | None, axis: int, norm: Any) -> Value:
    """A transform along one axis. Its adjoint is its inverse with the opposite normalisation.

    A real transform leaves out the negative frequencies, so the others count twice in its inverse.
    """
    x = as_array(x)
    length = length or (2 * (x.shape[axis] - 1) if name == "irfft" else x.shape[axis])
    twice = np.where(2 * np.arange(length // 2 + 1) % length == 0, 1.0, 2.0)
    twice = twice.reshape(-1, *[1] * (x.ndim - 1 - axis % x.ndim))
    inverse = name.removeprefix("i") if name.startswith("i") else "i" + name
    forward = functools.partial(getattr(np.fft, name), n=length, axis=axis, norm=norm)
    back = functools.partial(
        getattr(np.fft, inverse), n=length, axis=axis, norm=_OPPOSITE_NORM[norm]
    )
    if name == "rfft":
        return linear(forward, lambda weights: back(weights / twice), _resized(x, length, axis))
    if name == "irfft":
        return linear(forward, lambda weights: back(weights) * twice, _resized(x, len(twice), axis))
    return linear(forward, back, _resized(x, length, axis))


@for_each("numpy.fft", "fft ifft rfft irfft")
@for_each("scipy.fft", "fft ifft rfft irfft")
def _along_one_axis(
    function: Any, x: Value, n: int | None = None, axis: int = -1, norm: Any = None, **_: Any
) -> Value:
    return _fourier(function.__name__, x, n, axis, norm)


@for_each("numpy.fft", "fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn")
@for_each("scipy.fft", "fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn")
def _along_axes(
    function: Any, x: Value, s: Any = None, axes: Any = None, norm: Any = None, **_: Any
) -> Value:
    name = function.__name__
    if axes is None:
        axes = range(-(2 if name[-1] == "2" else as_array(x).ndim if s is None else len(s)), 0)
    lengths = [None] * len(axes) if s is None else s
    names = [name[:-1].replace("r", "")] * (len(axes) - 1) + [name[:-1]]
    steps = list(zip(names, lengths, axes))
    for step, length, axis in steps if name.startswith("irfft") else steps[::-1]:
        x = _fourier(step, x, length, axis, norm)
    return x


@for_each("scipy.fft", "dct idct dst idst")
def _cosine(
    function: Any, x: Value, type: int = 2, n: Any = None, axis: int = -1, norm: Any = None
) -> Value:
    """The transform's matrix is what it does to the identity."""
    x = as_array(x)
    matrix = function(np.eye(x.shape[axis]), type, n, -1, norm)
    return np.moveaxis(np.moveaxis(x, axis, -1) @ matrix, -1, axis)


@for_each("scipy.fft", "dctn idctn dstn idstn")
def _cosines(
    function: Any, x: Value, type: int = 2, *, axes: Any = None, norm: Any = None
) -> Value:
    from scipy import fft

    for axis in range(as_array(x).ndim) if axes is None else np.atleast_1d(axes):
        x = _cosine(getattr(fft, function.__name__[:-1]), x, type, None, axis, norm)
    return x


def _convolution(a: Value, b: Value, mode: str, convolve: Any = None) -> Value:
    """The full convolution, cut to the shape of a if "same", or to the full overlaps if "valid"."""
    a = as_array(a)
    b = as_array(b)
    if convolve is None:
        convolve = np.convolve if a.ndim == 1 else _chosen_convolution(a.shape, b.shape)
    operation = Operation(
        lambda *both: convolve(*both, "full"),
        lambda which, change, _, *both: convolve(change, both[1 - which], "full"),
        lambda which, weights, _, *both: convolve(
            weights, np.flip(both[1 - which]).conj(), "valid"
        ),
    )
    full = foreign(operation, a, b)
    shape = {
        "full": full.shape,
        "same": a.shape,
        "valid": np.abs(np.subtract(a.shape, b.shape)) + 1,
    }
    starts = np.subtract(full.shape, shape[mode]) // 2
    return full[tuple(map(slice, starts, starts + shape[mode]))]


def _chosen_convolution(first: tuple[int, ...], second: tuple[int, ...]) -> Any:
    from scipy import signal

    method = signal.choose_conv_method(np.zeros(first), np.zeros(second))
    if method == "fft":
        return signal.fftconvolve
    return (
        signal.convolve2d if len(first) == 2 else functools.partial(signal.convolve, method=method)
    )


@rule("numpy", "convolve")
def _convolve(a: Value, v: Value, mode: str = "full") -> Value:
    longer, shorter = sorted(
        (call(np.atleast_1d, a), call(np.atleast_1d, v)), key=len, reverse=True
    )
    return _convolution(longer, shorter, mode)


@rule("numpy", "correlate")
def _correlate(a: Value, v: Value, mode: str = "valid") -> Value:
    if len(v) > len(a):
        return _correlate(v, a, mode)[::-1].conj()
    return _convolution(a, as_array(v)[::-1].conj(), mode)


@for_each("scipy.signal", "convolve fftconvolve oaconvolve correlate")
def _signal_convolve(
    function: Any,
    in1: Value,
    in2: Value,
    mode: str = "full",
    method: str = "auto",
    axes: None = None,
) -> Value:
    from scipy import signal

    if axes is not None:
        raise Unrecordable(f"{function.__name__} with axes cannot be followed")
    if function is signal.correlate:
        in2 = np.flip(as_array(in2)).conj()
    by_transform = function in (signal.fftconvolve, signal.oaconvolve) or method == "fft"
    return _convolution(in1, in2, mode, signal.fftconvolve if by_transform else None)


def _extended(x: Value, before: Any, after: Any, mode: str, fill: Value) -> Value:
    options = {"constant_values": fill} if _EXTENSIONS[mode] == "constant" else {}
    return call(np.pad, x, np.column_stack([before, after]), _EXTENSIONS[mode], **options)


@rule("scipy.signal", "convolve2d")
def _convolve2d(
    in1: Value, in2: Value, mode: str = "full", boundary: str = "fill", fillvalue: Value = 0
) -> Value:
    if mode == "valid":
        return _convolution(in1, in2, mode)
    reach = np.subtract(as_array(in2).shape, 1)
    after = reach if mode == "full" else reach // 2
    before = reach if mode == "full" else reach - after
    return _convolution(_extended(in1, before, after, boundary, fillvalue), in2, "valid")


@for_each("scipy.ndimage", "convolve correlate")
def _filter(
    function: Any,
    input: Value,
    weights: Value,
    output: Value = None,
    mode: str = "reflect",
    cval: Value = 0.0,
    origin: Any = 0,
) -> Value:
    weights = as_array(weights)
    reach = np.subtract(weights.shape, 1)
    offsets = np.array(weights.shape) // 2 + origin
    correlating = function.__name__.startswith("correlate")
    before = offsets if correlating else reach - offsets
    extended = _extended(input, before, reach - before, mode, cval)
    kernel = np.flip(weights).conj() if correlating else weights
    (long_axes,) = np.nonzero(reach)
    if weights.ndim > 1 and len(long_axes) == 1:
        result = _along_axis(extended, kernel.ravel(), long_axes[0])
    else:
        result = _convolution(extended, kernel, "valid")
    if output is None:
        return result
    output[...] = result
    return output


def _along_axis(x: Value, kernel: Value, axis: int) -> Value:
    """The full overlaps along one axis, from one convolution of all the lines end to end."""
    lines = np.moveaxis(x, axis, -1)
    joined = _convolution(lines.ravel(), kernel, "full")[: lines.size].reshape(lines.shape)
    return np.moveaxis(joined[..., len(kernel) - 1 :], -1, axis)


@for_each("scipy.ndimage", "convolve1d correlate1d")
def _filter_one_axis(
    function: Any,
    input: Value,
    weights: Value,
    axis: int = -1,
    output: Value = None,
    mode: str = "reflect",
    cval: Value = 0.0,
    origin: int = 0,
) -> Value:
    chosen = np.arange(as_array(input).ndim) == axis % as_array(input).ndim
    weights = as_array(weights).reshape(np.where(chosen, -1, 1))
    return _filter(function, input, weights, output, mode, cval, chosen * origin)


@rule("scipy.ndimage", "uniform_filter1d")
def _running_mean(input: Value, size: int, *args: Any, **kwargs: Any) -> Value:
    from scipy import ndimage

    return _filter_one_axis(ndimage.correlate1d, input, np.full(size, 1 / size), *args, **kwargs)
