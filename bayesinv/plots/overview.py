"""One figure that shows a whole result."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..results.posterior import Posterior
from ..results.running import RunningPosterior
from ..results.text import LISTED_ENTRIES, verdict
from .canvas import ORANGE, grid, new_figure, require_result
from .data import fit, panel_count
from .distributions import marginals
from .fields import image_with_intervals, profile, show_image

_MOST_DATASETS = 4


class _Block(NamedTuple):
    """A strip of the figure: the heights of its rows, its axes in each, and what fills them."""

    heights: tuple[float, ...]
    panels: int
    draw: Callable[..., Any]


def overview(result: Any) -> Figure:
    """The fit to the data, then each unknown as suits it: a marginal, a profile or an image.

    It is what ``posterior.plot()`` draws. The title says if the result is not trusted.

    Parameters
    ----------
    result
        A posterior or an estimate.

    Examples
    --------
    >>> [ax.get_ylabel() for ax in overview(bi.models.deconvolution.problem().solve()).axes]
    ['data', 'residual / sd', 'signal']
    """
    require_result(result)
    blocks = [*_fits(result), *_unknowns(result)] or [_Block((1.0,), 1, partial(_words, result))]
    heights = [sum(block.heights) for block in blocks]
    figure = new_figure(9.0, sum(heights))
    strips = figure.subfigures(len(blocks), squeeze=False, height_ratios=heights)[:, 0]
    for block, strip in zip(blocks, strips):
        rows = len(block.heights)
        columns = math.ceil(block.panels / rows)
        layout = {"sharex": columns == 1, "height_ratios": block.heights}
        block.draw(axes=grid(strip, block.panels, rows, columns, **layout))
    if not result.trusted:
        figure.suptitle(verdict(result), color=ORANGE, fontweight="bold")
    return figure


def _fits(result: Any) -> list[_Block]:
    counts = [panel_count(result, one) for one in result.graph.likelihoods[:_MOST_DATASETS]]
    return [
        _Block((3.0, 1.1) if count == 2 else (2.8,), count, partial(fit, result, dataset=index))
        for index, count in enumerate(counts)
        if count
    ]


def _unknowns(result: Any) -> list[_Block]:
    is_posterior = isinstance(result, Posterior)
    blocks, numbers = [], list[str]()
    for name, shape in result.unknowns.shapes.items():
        size = math.prod(shape)
        if size <= (LISTED_ENTRIES // 2 if is_posterior else 1):
            numbers += result.unknowns.labels(name)
        elif len(shape) == 1:
            blocks.append(_Block((3.0,), 1, partial(profile, result, name)))
        elif isinstance(result, RunningPosterior):
            draw = partial(image_with_intervals, result, name)
            blocks.append(_Block((3.9, 3.9), 4, draw))
        else:
            blocks.append(_Block((3.4,), 1 + is_posterior, partial(show_image, result, name)))
    if is_posterior and numbers:
        numbers = numbers[: 2 * LISTED_ENTRIES]
        heights = (2.5,) * math.ceil(len(numbers) / 4)
        blocks.append(_Block(heights, len(numbers), partial(marginals, result, numbers)))
    return blocks


def _words(result: Any, axes: Any) -> None:
    """An estimate of a few numbers under a custom likelihood has only its values to show."""
    axes[0].set_axis_off()
    axes[0].text(0, 1, repr(result), va="top", family="monospace", parse_math=False)
