"""Heat maps with a stripe for each sampled row, ordered by cluster."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from matplotlib.typing import ColorType

from service.report.measures import Measure
from service.report.palette import colour, ink
from service.report.plot_data import PlotData
from service.report.plots.canvas import MUTED, RULE, TEXT, Canvas

_GAP = "#e9d98a"
_NUMBERS = ListedColormap(colormaps["RdBu_r"](np.linspace(0.08, 0.92, 21))).with_extremes(bad=_GAP)
_LEVELS = ListedColormap(["#f4f5f7", "#39424e"]).with_extremes(bad=_GAP)


def draw_data(canvas: Canvas, data: PlotData) -> None:
    groups = {"Described": data.described_measures, "Modelled": data.measures}
    groups = {name: measures for name, measures in groups.items() if measures}
    heights = [0.2, *(max(0.17 * len(measures), 0.35) for measures in groups.values())]
    figure = canvas.sized(sum(heights) + 0.75)
    strip, *panels = figure.subplots(len(heights), height_ratios=heights, sharex=True)
    edges = _draw_strip(strip, data)
    for axes, (name, measures) in zip(panels, groups.items(), strict=True):
        image = np.array([_colours(data, measure) for measure in measures])
        axes.imshow(image, aspect="auto", interpolation="nearest")
        axes.set_yticks(range(len(measures)), [canvas.label(measure) for measure in measures])
        axes.hlines(np.arange(1, len(measures)) - 0.5, *axes.get_xlim(), color="white", lw=1)
        axes.vlines(edges, *axes.get_ylim(), color=TEXT, lw=0.7)
        axes.tick_params(length=0, labelsize=7.5)
        axes.spines[:].set_visible(False)
        if len(groups) > 1 and len(measures) > 2:
            axes.set_ylabel(name, color=MUTED, rotation=270, labelpad=12)
            axes.yaxis.set_label_position("right")
    shown = data.described_measures + data.measures
    key: dict[str, ColorType] = {}
    if any(measure.level is None for measure in shown):
        key |= {"Low": _NUMBERS(0.0), "Middle": _NUMBERS(0.5), "High": _NUMBERS(1.0)}
    if any(measure.level is not None for measure in shown):
        key["Has the level"] = _LEVELS(1.0)
    if any(np.isnan(data.values(measure)).any() for measure in shown):
        key["Missing"] = _LEVELS(np.nan)
    handles = [Patch(facecolor=fill, edgecolor=RULE, label=name) for name, fill in key.items()]
    figure.legend(handles=handles, loc="outside lower right", ncols=len(key))


def _colours(data: PlotData, measure: Measure) -> np.ndarray:
    values = data.values(measure)
    scale, places = (_NUMBERS, ranks(values)) if measure.level is None else (_LEVELS, values)
    return scale(places, bytes=True)  # which are the quickest to enlarge


def ranks(values: np.ndarray) -> np.ndarray:
    """Each value's place among the others, from 0 to 1, so that no outlier sets the scale."""
    ordered = np.sort(values[~np.isnan(values)])
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), np.nan, places / max(2 * len(ordered), 1))


def draw_psm(canvas: Canvas, data: PlotData) -> None:
    figure = canvas.sized(4.4, width=5.2)
    ratios = (1, 22)
    (corner, top), (left, axes) = figure.subplots(2, 2, width_ratios=ratios, height_ratios=ratios)
    corner.remove()
    _draw_strip(top, data)
    _draw_strip(left, data, upright=True)
    image = axes.imshow(
        data.similarity(),
        cmap="Blues",
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        interpolation_stage="data",
    )
    axes.set_axis_off()
    bar = figure.colorbar(image, shrink=0.6, format=PercentFormatter(1))
    bar.set_label("Probability of sharing a cluster")
    bar.outline.set_visible(False)


def _draw_strip(axes: Axes, data: PlotData, upright: bool = False) -> np.ndarray:
    """Draw the clusters as a numbered band, and return the edges between them."""
    clusters = data.cluster[data.rows]
    band = to_rgba_array([colour(cluster) for cluster in clusters])
    axes.imshow(band[:, None] if upright else band[None], aspect="auto", interpolation="nearest")
    numbers, starts, sizes = np.unique(clusters, return_index=True, return_counts=True)
    for cluster, start, size in zip(numbers, starts, sizes, strict=True):
        if size >= 0.018 * len(str(cluster)) * len(clusters):
            middle = start + size / 2 - 0.5
            x, y = (0, middle) if upright else (middle, 0)
            style = {"color": ink(cluster), "fontweight": "bold", "fontsize": 7}
            axes.text(x, y, str(cluster), style, ha="center", va="center_baseline")
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    return starts[1:] - 0.5
