"""What the pictures share."""

from typing import Any

import numpy as np

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
# A label is the user's text, never a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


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


def font_size(n_labels: int) -> float:
    return float(np.clip(280 / n_labels, 5, 10))


def name_ticks(axis: Any, names: list[str], **style: Any) -> None:
    step = 1 + len(names) // 64
    size = font_size(len(names[::step]))
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=size, **style, **PLAIN)


def plain_legend(ax: Any, **options: Any) -> Any:
    legend = ax.legend(frameon=False, **options)
    for text in legend.get_texts():
        text.set(**PLAIN)
    return legend


def legend_above(ax: Any) -> Any:
    return plain_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
