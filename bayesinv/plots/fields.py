"""Unknowns that are profiles or images."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.posterior import Posterior
from ..samplers.core import Array, InputError, checks, listing
from .canvas import BLUE, ORANGE, PALE, label, legend, panels, raster, require_result


@checks.known_options
def profile(
    result: Any,
    name: str | None = None,
    *,
    x: Any = None,
    truth: Any = None,
    prob: float = 0.95,
    axes: Any = None,
) -> Figure:
    """A vector unknown: the posterior mean with each entry's interval, or an estimate alone.

    Parameters
    ----------
    result
        A posterior or an estimate.
    name
        Needed only if several unknowns are vectors.
    x
        Where the entries lie. By default, their index.
    truth
        Values to compare with.
    prob
        The probability that each entry's interval holds.
    axes
        One matplotlib axes to draw in. By default a new figure is made.

    Examples
    --------
    >>> profile(bi.models.deconvolution.problem().solve()).axes[0].get_ylabel()
    'signal'
    """
    name, prob = _field(result, name, 1), checks.probability("prob", prob)
    centre, what = _centre(result, name)
    at = np.arange(len(centre)) if x is None else _like("x", x, centre)
    truth = None if truth is None else _like("truth", truth, centre)
    figure, (ax,) = panels(axes, 1)
    ax.plot(at, centre, color=BLUE, label=what)
    if isinstance(result, Posterior):
        band = result.interval(name, prob)
        ax.fill_between(at, *band, color=PALE, lw=0, label=f"{100 * prob:g}% interval")
    if truth is not None:
        ax.plot(at, truth, "--", color=ORANGE, label="truth")
    label(ax, "index" if x is None else str(getattr(x, "name", None) or ""), name)
    legend(ax)
    return figure


@checks.known_options
def image(
    result: Any,
    name: str | None = None,
    *,
    truth: Any = None,
    extent: tuple[float, float, float, float] | None = None,
    axes: Any = None,
) -> Figure:
    """An image unknown: the posterior mean and standard deviation, or an estimate alone.

    Parameters
    ----------
    result
        A posterior or an estimate.
    name
        Needed only if several unknowns are images.
    truth
        An image to put first, on the same colour scale as the mean.
    extent
        Left, right, bottom and top, as for matplotlib's ``imshow``.
    axes
        One for each picture.

    Examples
    --------
    >>> seen = bi.likelihoods.Gaussian(np.eye(16), np.eye(4), sigma=0.3)
    >>> posterior = bi.Problem(seen, {"u": bi.priors.Smoothness((4, 4), sigma=1)}).solve()
    >>> image(posterior).axes[1].get_title()
    'u: standard deviation'
    """
    return show_image(result, _field(result, name, 2), truth, extent, axes)


def show_image(
    result: Any, name: str, truth: Any = None, extent: Any = None, axes: Any = None
) -> Figure:
    """The figure of `image`, for an image or for the middle slice of a volume."""
    centre, what = _centre(result, name)
    where = middle(centre)
    prefix = f"{name}{list(where)}" if where else name
    pictures = {} if truth is None else {"truth": _like("truth", truth, centre)[where]}
    pictures[what] = centre[where]
    scale = {"vmin": np.min(list(pictures.values())), "vmax": np.max(list(pictures.values()))}
    with_std = isinstance(result, Posterior)
    figure, boxes = panels(axes, len(pictures) + with_std, 3, (4.0, 3.4))
    for ax, (title, values) in zip(boxes, pictures.items()):
        picture(ax, values, f"{prefix}: {title}", extent=extent, **scale)
    if with_std:
        title = f"{prefix}: standard deviation"
        picture(boxes[-1], result.std(name)[where], title, "magma", extent=extent)
    return figure


def image_with_intervals(posterior: Posterior, name: str, axes: Any) -> None:
    """In four axes: the MAP, the mean, the width of the 95% interval, and a cut with its band.

    The cut is along the row in which the mean varies most.
    """
    mean = posterior.mean(name)
    where = middle(mean)
    prefix = f"{name}{list(where)}" if where else name
    mean = mean[where]
    lower, upper = (end[where] for end in posterior.interval(name))
    peak = posterior.modes[0][name][where] if posterior.modes else None
    row = int(np.argmax(mean.std(axis=1)))
    first = ("median", posterior.quantile(name, 0.5)[where]) if peak is None else ("MAP", peak)
    scale = {"vmin": min(mean.min(), first[1].min()), "vmax": max(mean.max(), first[1].max())}
    picture(axes[0], first[1], f"{prefix}: {first[0]}", **scale)
    picture(axes[1], mean, f"{prefix}: mean", **scale)
    axes[1].axhline(row, color=ORANGE, linestyle="--", linewidth=1)
    picture(axes[2], upper - lower, f"{prefix}: width of the 95% interval", "magma")
    cut = axes[3]
    columns = np.arange(mean.shape[1])
    cut.plot(columns, mean[row], color=BLUE, label="mean")
    cut.fill_between(columns, lower[row], upper[row], color=PALE, lw=0, label="95% interval")
    cut.plot(columns, first[1][row], "--", color=ORANGE, label=first[0])
    cut.margins(x=0)
    label(cut, "column", f"{prefix} along row {row}")
    legend(cut)


def middle(values: Array) -> tuple[int, ...]:
    """The index of a volume's middle slice. It is empty for an image, and so selects it all."""
    return tuple(length // 2 for length in values.shape[:-2])


def picture(ax: Axes, values: Array, title: str, cmap: str = "cividis", **options: Any) -> None:
    """An image with its colour bar. Lightness rises with the value, so it survives in grey."""
    drawn = raster(ax, values, title, cmap=cmap, **options)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.04, 0, 0.05, 1)))


def _field(result: Any, name: str | None, rank: int) -> str:
    require_result(result)
    shapes, kind = result.unknowns.shapes, "a vector" if rank == 1 else "an image"
    if name is not None:
        result.unknowns.span(name)
        if len(shapes[name]) != rank:
            raise InputError(f"This plot needs {kind}, but {name} has shape {shapes[name]}.")
        return name
    fitting = [name for name, shape in shapes.items() if len(shape) == rank]
    if len(fitting) != 1:
        found = (
            f"{listing(fitting)} all are. Name one" if fitting else "none is. Try plots.overview"
        )
        raise InputError(f"This plot needs an unknown that is {kind}, but {found}.")
    return str(fitting[0])


def _centre(result: Any, name: str) -> tuple[Array, str]:
    if isinstance(result, Posterior):
        return result.mean(name), "mean"
    return result[name], "estimate"


def _like(what: str, given: Any, field: Array) -> Array:
    values = checks.finite(what, given)
    if values.shape != field.shape:
        raise InputError(f"{what} has shape {values.shape}, but the unknown has {field.shape}.")
    return values
