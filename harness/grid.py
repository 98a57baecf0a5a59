"""The confidence region of an absorbed source on a dense grid: the yardstick for intervals.

It shares nothing with the package's searches. The model is folded by a plain matrix product, the
two shapes run over their whole ranges, and the amplitude is found at each node by bisection.
"""

import numpy as np
from sherpa.astro.instrument import rmf_to_matrix

from sherpa_chigamma.sherpa.datasets import fitted_channels
from sherpa_chigamma.sherpa.solution import terms_of

KEV = 1.60217653e-9  # erg
COLUMNS = np.concatenate([[0.0], np.geomspace(2e-3, 300, 150), np.geomspace(400, 1e6, 6)])
HALVINGS = 16


def nodes_of(shape):
    """Values over the whole range of a slope or a temperature."""
    if shape.min < 0:
        return np.linspace(shape.min, shape.max, 201)
    return np.geomspace(max(shape.min, 0.01), shape.max, 161)


class Grid:
    """Counts and fluxes for an amplitude of 1, at each column and each value of the shape."""

    def __init__(self, data, absorber, emitter, band=(0.5, 7)):
        self.names = [each.fullname for each in (absorber * emitter).get_thawed_pars()]
        shape, amplitude = emitter.get_thawed_pars()
        self.most = amplitude.max
        arf, rmf = data.get_response()
        low, high = arf.energ_lo, arf.energ_hi
        response = rmf_to_matrix(rmf).matrix[:, fitted_channels(data)[0]]
        response = response * (data.exposure * arf.specresp)[:, None]

        def emitted(value):
            chosen = {shape: value, amplitude: 1.0}
            return emitter.calc([chosen.get(each, each.val) for each in emitter.pars], low, high)

        shapes = nodes_of(shape)
        photons = np.array([emitted(value) for value in shapes])
        through = np.array([absorber.calc([column], low, high) for column in COLUMNS])
        ergs = KEV * (low + high) / 2 * (np.clip(high, *band) - np.clip(low, *band)) / (high - low)
        self.counts = np.concatenate([(each * photons) @ response for each in through])
        self.flux = (through @ (photons * ergs).T).ravel()
        self.unabsorbed = np.tile(photons @ ergs, COLUMNS.size)
        self.columns, self.shapes = (a.ravel() for a in np.meshgrid(COLUMNS, shapes, indexing="ij"))

    def is_unbounded(self, name, side, value, best, far):
        """Whether a value lies at a quantity's bound, or `far` times beyond its best value."""
        if name == self.names[0]:
            return value == 0 if side < 0 else value >= COLUMNS[-6]  # any thicker is as opaque
        if name == self.names[1]:
            return value == (self.shapes.max() if side > 0 else self.shapes.min())
        if side < 0:
            return value <= best / far
        return value >= far * best or (name == self.names[2] and value > 0.99 * self.most)


class GridRegion:
    """χ²_λ of a fit's counts on a grid."""

    def __init__(self, grid, fit):
        self.grid = grid
        y, self.offset = terms_of(fit).data
        self.offset = np.maximum(self.offset, 1e-25)
        self.z = y + self.offset
        self.totals = np.maximum(grid.counts.sum(axis=1), 1e-300)
        self.shares = grid.counts / self.totals[:, None]
        self._single = [each.astype(np.float32) for each in (self.shares, self.offset, self.z)]
        self.most = np.minimum(grid.most * self.totals, 10 * abs(y).sum() + 100)  # source counts
        self.fitted = self._crossing(self._slope, np.s_[:], 0 * self.most, self.most, 12)
        self.statistic = self._statistic(self.fitted, np.s_[:])
        # The constant that makes this the package's statistic, from a model of no counts.
        self.constant = terms_of(fit).statval(0 * y) - self._statistic(np.zeros(1), [0])[0]
        self.least = self.statistic.min() + self.constant

    def _statistic(self, counts, nodes):
        expected = counts[:, None] * self.shares[nodes] + self.offset
        return 2 * (counts - np.log(expected) @ self.z)

    def _slope(self, counts, nodes):
        shares, offset, z = self._single  # the minimum is flat, so single precision will do
        return 1 - (shares / (counts.astype(np.float32)[:, None] * shares + offset)) @ z

    def _crossing(self, rising, nodes, low, high, halvings=HALVINGS):
        for _ in range(halvings):
            middle = ((np.sqrt(low) + np.sqrt(high)) / 2) ** 2
            is_above = rising(middle, nodes) > 0
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return low

    def ranges(self, ceiling):
        """The least and the most of each quantity where the statistic is below `ceiling`."""
        grid, ceiling = self.grid, ceiling - self.constant
        (nodes,) = np.nonzero(self.statistic <= ceiling)
        if not nodes.size:
            return {}

        def excess(counts, nodes):
            return self._statistic(counts, nodes) - ceiling

        fitted, totals = self.fitted[nodes], self.totals[nodes]
        fewest = self._crossing(lambda *point: -excess(*point), nodes, 0 * fitted, fitted) / totals
        most = self._crossing(excess, nodes, fitted, self.most[nodes]) / totals
        column, shape, amplitude = grid.names
        spans = {
            column: (grid.columns[nodes], grid.columns[nodes]),
            shape: (grid.shapes[nodes], grid.shapes[nodes]),
            amplitude: (fewest, most),
            "flux": (fewest * grid.flux[nodes], most * grid.flux[nodes]),
            "unabsorbed_flux": (fewest * grid.unabsorbed[nodes], most * grid.unabsorbed[nodes]),
        }
        return {name: (low.min(), high.max()) for name, (low, high) in spans.items()}
