"""A new pyplot figure that behaves in a script, in a notebook, and before Sherpa's next plot."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from matplotlib.figure import Figure


@contextmanager
def new_figure() -> Iterator[Figure]:
    """A pyplot figure to draw on in the block, and then to return to the user."""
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
