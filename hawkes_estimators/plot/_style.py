"""What the pictures share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

BLUE, LIGHT_BLUE, ORANGE, GREEN, GREY = "#0072B2", "#7FB8D8", "#D55E00", "#009E73", "#666666"
# A label is the user's text, never a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 24  # letters; more would crowd out the picture
_LETTER_WIDTH = 0.62  # of the font's size, on average


def get_axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "hawkes_estimators.plot needs matplotlib: install it, or this package's plot extra."
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def sign_colour(coef: float) -> str:
    return ORANGE if coef < 0 else BLUE


def size_in_points(ax: Any) -> Any:
    return ax.bbox.size * 72 / ax.figure.dpi


def short_names(labels: Iterable[Any]) -> list[str]:
    """Long labels lose their middle, but no more of it than leaves them all distinct."""
    names = list(map(str, labels))
    for kept in range(_LONGEST_LABEL // 2, max(map(len, names), default=0) // 2):
        short = [n if len(n) <= 2 * kept + 1 else f"{n[:kept]}…{n[-kept:]}" for n in names]
        if len(set(short)) == len(set(names)):
            return short
    return names


def node_name(labels: list[Any], node: int) -> str:
    """For use in a sentence, where a bare number would not read as a node."""
    name = short_names(labels)[node]
    return f"node {name}" if name.isdigit() else name


def font_size(n_labels: int) -> float:
    return float(np.clip(280 / n_labels, 5, 10))


def text_width(names: list[str], size: float) -> float:
    """Of the longest, in points. An estimate, as it is needed before there is a figure."""
    return _LETTER_WIDTH * size * max(map(len, names))


def room_for_ticks(names: list[str]) -> float:
    """The inches that `name_ticks` takes from a figure."""
    return text_width(names, font_size(len(names))) / 72


def name_ticks(axis: Any, names: list[str], **style: Any) -> None:
    step = 1 + len(names) // 64
    size = font_size(len(names[::step]))
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=size, **style, **PLAIN)


def plain_legend(ax: Any, **options: Any) -> Any:
    legend = ax.legend(frameon=False, **options)
    for text in [legend.get_title(), *legend.get_texts()]:
        text.set(**PLAIN)
    return legend


def legend_above(ax: Any, **options: Any) -> Any:
    options |= {"ncols": 4, "columnspacing": 1.2, "handlelength": 1.5, "handletextpad": 0.5}
    return plain_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), **options)
