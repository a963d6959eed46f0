"""The one look of every plot. matplotlib loads on first use, and its settings stay untouched."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["COLOURS", "axes", "legend"]

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The colour-blind-safe palette of Okabe and Ito (2008), without its yellow."""
_NO_WIDTH = "\u200b"


def axes(ax: "Axes | None" = None) -> "Axes":
    """Return ``ax``, or the axes of a new figure, in the toolkit's style.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        The axes to style.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4.0), layout="constrained")
    if not ax.has_data():
        ax.set_prop_cycle(color=list(COLOURS))
    ax.grid(visible=True, alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: "Axes", **options: object) -> None:
    """Put the legend beside the axes, where it covers no data.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes.
    **options
        Passed on to ``Axes.legend``.
    """
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0), "frameon": False}
    for text in ax.legend(**{**place, "fontsize": "small", **options}).get_texts():
        text.set_text(text.get_text().removeprefix(_NO_WIDTH))


def plain(text: object) -> str:
    """Escape a user's label, so that matplotlib neither reads it as mathematics nor hides it."""
    escaped = str(text).replace("$", r"\$")
    return _NO_WIDTH + escaped if escaped.startswith("_") else escaped
