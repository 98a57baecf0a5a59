"""What all figures share: a new one or the user's axes, labels, and the user's style."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from ..core.latex import escaped
from ..core.symbols import checked_labels, symbols_of, unit_of, users_label, with_unit
from ..output import printable

DASHES = "--", ":", "-."

_MARKERS = "osD^Pp*X"
_LETTERS_IN_AN_INCH = 115  # of a figure, for a font of one point


@contextmanager
def new_figure() -> Iterator[Figure]:
    """A pyplot figure that behaves in a script, in a notebook, and before Sherpa's next plot."""
    import matplotlib
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    yield figure
    # Sherpa's next plot reuses the current figure, and cannot work with a layout engine.
    for _ in range(2):  # a panel of fixed shape finds room for its labels only the second time
        figure.draw_without_rendering()
    figure.set_layout_engine(None)
    if "inline" in matplotlib.get_backend():
        # A notebook shows each open figure after a cell, and would show the returned one again.
        figure._ipython_display_ = partial(_show_once, figure)  # type: ignore[attr-defined]


def _show_once(figure: Figure) -> None:
    """Show a figure that is a cell's result, in place of the showing at the cell's end."""
    from IPython.display import display
    from matplotlib import pyplot

    pyplot.close(figure)
    del figure._ipython_display_  # type: ignore[attr-defined]
    display(figure)  # type: ignore[no-untyped-call]


@contextmanager
def drawing_on(ax: Axes | None) -> Iterator[tuple[Figure, Axes]]:
    """The user's axes with their figure, or else new ones."""
    if ax is None:
        with new_figure() as figure:
            yield figure, figure.add_subplot()
    else:
        yield figure_of(ax), ax


def figure_of(ax: object) -> Figure:
    """The whole figure that the user's axes belong to; or an error if they are none."""
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib's Axes, and not {type(ax).__name__}.")
    figure = ax.figure.figure  # a subfigure has a figure too
    assert isinstance(figure, Figure)
    return figure


def as_text(text: str) -> str:
    """A user's text, in which matplotlib will find no formula, and which a legend will not hide."""
    if rcParams["text.usetex"]:
        return escaped(text)
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


class Labels:
    """Those that the user has given, by their keys in any letter case."""

    def __init__(self, given: object = None) -> None:
        self._given = checked_labels(given)

    def of(self, key: str, default: str) -> str:
        """The user's label, or else ours."""
        found = (text for own, text in self._given.items() if own.lower() == key.lower())
        return next((users_label(each, as_text) for each in found), default)

    def of_a_part(self, name: str) -> str:
        """That of a term of the model, by its whole name or by that of one of its components."""
        label = as_text(name)
        for key in (*re.findall(r"[^\s.*()+]+", name), name):
            label = self.of(key, label)
        return label

    def of_quantities(self, names: Sequence[str], units: Sequence[str]) -> list[str]:
        """Their symbols with their units."""
        symbols = symbols_of(names, self._given, as_text)
        return [
            with_unit(symbols[n], unit_of(x, as_text)) for n, x in zip(names, units, strict=True)
        ]


class Style(NamedTuple):
    """How one data set is drawn, so that it can be told from the others in grey too."""

    points: str
    model: str
    marker: str = "o"
    dashes: str = "-"
    is_filled: bool = True
    size: float = 0.5  # of a marker, over that of the user's style

    @classmethod
    def of(cls, k: int, number: int) -> "Style":
        """That of number `k` among so many, in the colours of the user's style."""
        if number == 1:
            return cls(ink(), colour(0))
        marker, dashes = _MARKERS[k % len(_MARKERS)], ("-", *DASHES)[k % (len(DASHES) + 1)]
        return cls(colour(k), colour(k), marker, dashes, is_filled=k % 2 == 0, size=0.8)

    def of_points(self, is_a_limit: bool = False) -> dict[str, Any]:
        """The arguments of ``errorbar``."""
        size = rcParams["lines.markersize"]
        return {
            "fmt": "v" if is_a_limit else self.marker,
            "color": self.points,
            "markerfacecolor": self.points if self.is_filled else "none",
            "markersize": size * max(self.size, 0.75 * is_a_limit),
            "markeredgewidth": thin(),
            "linewidth": thin(),
        }


def colour(k: int) -> str:
    """One of the cycle of the present style. A name like "C0" would follow any later style."""
    return to_hex(f"C{k}")


def ink(share: float = 1.0, other: str | None = None) -> str:
    """The colour of text, or another; with so much of it on the background of the axes."""
    paper = rcParams["axes.facecolor"]
    ends = [to_rgb(other or rcParams["text.color"]), to_rgb("w" if paper == "none" else paper)]
    return to_hex(tuple(np.array([share, 1 - share]) @ ends))


def thin() -> float:
    """The width of a line that is not the model."""
    return 0.5 * float(rcParams["lines.linewidth"])


def of_a_component(k: int, style: Style, is_alone: bool) -> dict[str, Any]:
    """The arguments of ``plot`` for a term of a data set's model."""
    own = colour(k + 1) if is_alone else style.model
    return {"color": own, "linestyle": DASHES[k % len(DASHES)], "linewidth": 1.5 * thin()}


def add_legend(axes: Axes, title: str | None, is_ours: bool, handles: Any = None) -> None:
    """In our own figure it lies over the panel, where it can hide no data, and may have a title."""
    handles = handles or axes.get_legend_handles_labels()[0]
    if not is_ours:
        axes.legend(handles=handles)
        return
    size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    room = _LETTERS_IN_AN_INCH * rcParams["figure.figsize"][0] / size
    longest = max((len(each.get_label()) for each in handles), default=0)
    axes.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=int(np.clip(room // (longest + 6), 1, 4)),
        frameon=False,
        title=title and textwrap.fill(title, int(room)),
        columnspacing=1.0,
        borderaxespad=0.2,
    )
