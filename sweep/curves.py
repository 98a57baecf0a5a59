"""Draw an astropy fit: peaks on a constant, with bounds or without, and perhaps one too many."""

from sweep.cases import between

HEADER = [
    "import numpy as np",
    "from astropy.modeling.models import Const1D, Gaussian1D",
    "import sherpa_chigamma as cg",
    "x = np.arange(60.0)",
]


def draw(rng):
    """The lines of a script that leaves `x`, `counts`, a `fitter` and the `fitted` model."""
    sky = between(rng, 0.05, 20)
    peaks = []
    for _ in range(rng.integers(3)):
        peaks.append((between(rng, 3, 60), between(rng, 22, 38), between(rng, 2, 6)))
    truth = [f"Gaussian1D{each}" for each in peaks]
    if len(peaks) < 2 and rng.random() < 0.25:
        peaks.append((1.0, between(rng, 22, 38), between(rng, 2, 6)))
    bounds = ""
    if rng.random() < 0.5:
        bounds = ", bounds={'amplitude': (0, None), 'mean': (0, 60), 'stddev': (1, 20)}"
    model = [f"Gaussian1D({a}, {mean}, {width}{bounds})" for a, mean, width in peaks]
    least = between(rng, 0.01, 0.3) if rng.random() < 0.3 else 0
    model.append(f"Const1D({max(sky, least)}, bounds={{'amplitude': ({least}, None)}})")
    return [
        *HEADER,
        f"truth = {' + '.join([*truth, f'Const1D({sky})'])}",
        f"counts = np.random.default_rng({rng.integers(10**6)}).poisson(truth(x))",
        "fitter = cg.PoissonFitter('lambda')",
        f"fitted = fitter({' + '.join(model)}, x, counts)",
    ]
