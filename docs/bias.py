"""Draw the picture of the README. Usage: python docs/bias.py docs/bias.png."""

import sys

import numpy as np
from matplotlib.figure import Figure

import sherpa_chigamma as cg

mu = np.geomspace(0.1, 100, 200)
points = np.geomspace(0.1, 100, 13)
counts = np.random.default_rng(0).poisson(points[:, None], (points.size, 100_000))

figure = Figure(figsize=(7, 2.5), layout="constrained")
axes = figure.subplots()
for method, colour, marker, label, place in (
    ("gamma", "C0", "o", r"$\chi^2_\gamma$: no bias", (1.3, 1.03)),
    ("neyman", "C3", "s", r"usual $\chi^2$, with $\sigma=\max(\sqrt{n},1)$", (4.5, 0.66)),
):
    axes.semilogx(mu, cg.theory.mean_limit(mu, method) / mu, color=colour)
    found = cg.weighted_mean(counts, method=method, axis=1)
    axes.plot(points, found / points, marker, color=colour, ms=4)
    axes.text(*place, label, color=colour, fontsize=11)
axes.set(xlabel="True counts in a bin", ylabel="Fitted / true level", ylim=(0.62, 1.1))
axes.set_xticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1], dpi=110)
