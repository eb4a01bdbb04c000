"""The figure of `Problem.compare`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..samplers.arrays import Array
from .canvas import BLUE, ORANGE, PALE, PLAIN, label, new_figure

if TYPE_CHECKING:
    from ..linear.comparison import Comparison

_FEW = 4  # An unknown with no more entries than this gets a panel for each.
_MOST_NUMBERS = 12
_COLUMNS = 4


def comparison(compared: Comparison) -> Figure:
    """A strip for each field, with a panel for each estimate; and one for all the numbers."""
    sizes = {name: np.size(value) for name, value in compared["MAP"].items()}
    fields = [name for name, size in sizes.items() if size > _FEW]
    numbers = [(name, i) for name, size in sizes.items() if size <= _FEW for i in range(size)]
    numbers = numbers[:_MOST_NUMBERS]
    heights = []
    for name in fields:
        flat = np.squeeze(compared["MAP"][name]).ndim == 1
        panels = len(compared) + (0 if flat else 1 + bool(compared._truth))
        heights.append(0.4 + math.ceil(panels / _COLUMNS) * (2.0 if flat else 2.3))
    if numbers:
        heights.append(0.4 + math.ceil(len(numbers) / _COLUMNS) * (0.7 + 0.24 * len(compared)))
    figure = new_figure(11.0, sum(heights))
    strips = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for name, strip in zip(fields, strips):
        draw = _profiles if np.squeeze(compared["MAP"][name]).ndim == 1 else _images
        draw(compared, name, strip)
    if numbers:
        _numbers(compared, numbers, strips[-1])
    return figure


def _grid(strip: Any, count: int, **sharing: bool) -> list[Any]:
    columns = min(count, _COLUMNS)
    axes = list(strip.subplots(math.ceil(count / columns), columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[max(count - columns, 0) : count]:
        ax.tick_params(labelbottom=True)
    return axes[:count]


def _title(compared: Comparison, key: str) -> str:
    return key if compared._rows[key]["trusted"] else f"{key}, not trusted"


def _window(*arrays: Any, margin: float) -> tuple[float, float]:
    """Limits set by the posterior and the truth, so that one wild estimate hides nothing."""
    low, high = min(np.min(one) for one in arrays), max(np.max(one) for one in arrays)
    return low - margin * (high - low), high + margin * (high - low)


def _key(strip: Any, ax: Any) -> None:
    handles = ax.get_legend_handles_labels()
    strip.legend(*handles, loc="outside upper center", ncols=4, frameon=False, fontsize="small")


def _profiles(compared: Comparison, name: str, strip: Any) -> None:
    low, high = map(np.ravel, compared.posterior.interval(name))
    peak, index = np.ravel(compared["MAP"][name]), np.arange(low.size)
    truth = [np.ravel(compared._truth[name])] if compared._truth else []
    window = _window(low, high, peak, *truth, margin=0.15)
    axes = _grid(strip, len(compared), sharex=True, sharey=True)
    for position, (ax, key) in enumerate(zip(axes, compared)):
        ax.fill_between(index, low, high, color=PALE, linewidth=0, label="95% credible band")
        ax.plot(peak, color=BLUE, linewidth=1.0, label="MAP")
        values = np.ravel(compared[key][name])
        if key != "MAP":
            ax.plot(values, color=ORANGE, linewidth=1.2, linestyle="--", label="estimate")
        for true in truth:
            ax.plot(true, color="black", linewidth=1.0, linestyle=":", label="truth")
        if values.min() < window[0] or values.max() > window[1]:
            extent = f"off scale: {values.min():.2g} to {values.max():.2g}"
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(
                0.98,
                0.97,
                extent,
                ha="right",
                va="top",
                transform=ax.transAxes,
                bbox=box,
                fontsize="small",
            )
        ax.set_ylim(window)
        side = name if position % _COLUMNS == 0 else ""
        label(ax, "", side, _title(compared, key))
    strip.supxlabel("index", fontsize="medium")
    _key(strip, axes[-1])


def _middle(values: Any) -> Array:
    """An image, or the middle slice of a volume."""
    values = np.squeeze(values)
    return np.asarray(values[tuple(length // 2 for length in values.shape[:-2])])


def _images(compared: Comparison, name: str, strip: Any) -> None:
    shown = {"truth": _middle(compared._truth[name])} if compared._truth else {}
    low, high = map(_middle, compared.posterior.interval(name))
    limits = _window(_middle(compared["MAP"][name]), *shown.values(), margin=0.1)
    shown |= {_title(compared, key): _middle(compared[key][name]) for key in compared}
    *axes, last = _grid(strip, len(shown) + 1)
    style = {"interpolation": "nearest", "aspect": "equal"}
    if max(low.shape) > 4 * min(low.shape):
        style["aspect"] = "auto"
    for ax, (title, values) in zip(axes, shown.items()):
        drawn = ax.imshow(values, cmap="cividis", vmin=limits[0], vmax=limits[1], **style)
        label(ax, title=title)
    band = last.imshow((high - low) / 2, cmap="Blues", vmin=0, **style)
    label(last, title="half-width of the 95% band")
    strip.colorbar(band, cax=last.inset_axes((1.03, 0, 0.05, 1)))
    volume = np.squeeze(compared["MAP"][name]).ndim > 2
    bar = strip.colorbar(drawn, ax=[*axes, last], shrink=0.5, extend="both", pad=0.02)
    bar.set_label(f"{name}, middle slice" if volume else name, **PLAIN)


def _numbers(compared: Comparison, numbers: list[tuple[str, int]], strip: Any) -> None:
    axes, rows = _grid(strip, len(numbers), sharey=True), np.arange(len(compared))
    for ax, (name, i) in zip(axes, numbers):
        low, high = (np.ravel(end)[i] for end in compared.posterior.interval(name))
        values = np.array([np.ravel(compared[key][name])[i] for key in compared])
        truth = [np.ravel(compared._truth[name])[i]] if compared._truth else []
        window = _window(low, high, values[0], *truth, margin=0.5)
        ax.axvspan(low, high, color=PALE, linewidth=0, label="95% credible band")
        ax.axvline(values[0], color=BLUE, linewidth=1.0, label="MAP")
        ax.plot(values[0], 0, "s", color=BLUE)
        ax.plot(values[1:], rows[1:], "o", color=ORANGE, label="estimate")
        for true in truth:
            ax.axvline(true, color="black", linewidth=1.0, linestyle=":", label="truth")
        for row in np.flatnonzero((values < window[0]) | (values > window[1])):
            right = bool(values[row] > window[1])
            words = f"{values[row]:.3g} >" if right else f"< {values[row]:.3g}"
            ax.text(
                window[right],
                row,
                words,
                color=ORANGE,
                va="center",
                ha="right" if right else "left",
                fontsize="small",
            )
        ax.set_xlim(window)
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", useOffset=False)
        label(ax, compared.posterior._unknowns.labels(name)[i])
    axes[0].set_yticks(rows, [_title(compared, key) for key in compared])
    axes[0].set_ylim(len(compared) - 0.5, -0.5)
    _key(strip, axes[0])
