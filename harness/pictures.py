"""Read numbers back from a figure."""

import numpy as np


def band_of(figure, energies):
    """The lower and the upper edge of the band that is drawn."""
    (band,) = (each for each in figure.axes[0].collections if "band" in each.get_label())
    x, y = band.get_paths()[0].vertices.T
    places = np.unique(x)
    edges = [(y[x == each].min(), y[x == each].max()) for each in places]
    return np.array([np.interp(energies, places, each) for each in np.transpose(edges)])
