"""What all figures share: a new one or the user's axes, labels, and a legend."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.symbols import symbols_of, unit_of, with_unit
from ..output import printable

_LEGEND_WIDTH = 75  # characters that fit above a panel


@contextmanager
def new_figure() -> Iterator[Figure]:
    """A pyplot figure that behaves in a script, in a notebook, and before Sherpa's next plot."""
    import matplotlib
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    yield figure
    # Sherpa's next plot reuses the current figure, and cannot work with a layout engine.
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
    """A user's text, in which matplotlib will find no formula."""
    return printable(text).replace("$", r"\$")


def label_of(name: str, unit: str, labels: Mapping[str, str]) -> str:
    """That of an axis."""
    return with_unit(symbols_of([name], labels, as_text)[name], unit_of(unit, as_text))


def legend_above(axes: Axes, title: str | None, has_math: bool = False) -> None:
    """Put the legend over the panel, where it can hide no data."""
    _, labels = axes.get_legend_handles_labels()
    columns = int(np.clip(_LEGEND_WIDTH // (max(map(len, labels), default=0) + 6), 1, 4))
    legend = axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=columns,
        frameon=False,
        fontsize="small",
        title=title,
        title_fontsize="small",
        borderaxespad=0.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(has_math)
