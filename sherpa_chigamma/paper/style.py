"""The look of the figures: black on white, told apart by marker and line, as for print."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

RC: Any = {
    "font.family": "serif",
    "mathtext.fontset": "dejavuserif",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 0.9,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}


class Look(NamedTuple):
    """How one statistic is drawn."""

    label: str
    marker: str
    fill: str
    line: Any

    @property
    def points(self) -> dict[str, Any]:
        """Arguments of ``plot`` for its markers."""
        return {"marker": self.marker, "mfc": self.fill, "color": "k", "label": self.label}


LOOKS = {
    "gamma": Look(r"$\chi^2_\gamma$", "o", "k", "-"),
    "neyman": Look(r"$\chi^2_{\rm N}$", "s", "w", "--"),
    "pearson": Look(r"$\chi^2_{\rm P}$", "^", "w", ":"),
    "pearson_reweighted": Look(r"$\chi^2_{\rm P}$, reweighted", "x", "k", "-."),
    "lambda": Look(r"$\chi^2_\lambda$", "D", "0.7", "-."),
    "cash": Look("Cash's $C$", "+", "k", ":"),
}

IDEAL: dict[str, Any] = {"color": "0.45", "ls": ":", "lw": 0.8}


def panels(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """A new figure of this size in inches, and its grid of axes."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def corner(axes: Any, text: str, x: float = 0.04, y: float = 0.94) -> None:
    """Label a panel from inside."""
    axes.text(x, y, text, transform=axes.transAxes, va="top", ha="left" if x < 0.5 else "right")
