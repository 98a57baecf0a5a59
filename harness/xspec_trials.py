"""Evaluate XSPEC's models, each in a process of its own, on whichever kind of Sherpa this is.

Usage: python -m harness.xspec_trials FOLDER_OF_MODEL_DATA KIND...

It prints JSON with each model's parameters and values, or with the way in which its process ended.
"""

import json
import os
import signal
import sys
import tempfile
import zlib
from functools import partial

import numpy as np

import sherpa_chigamma as cg
from sherpa_chigamma.sherpa.expressions import varying
from sherpa_chigamma.xspec.catalogue import model_class

EDGES = np.geomspace(0.2, 20, 61)
DRAWS = 3  # of the free parameters, and as many of all
SECONDS = 60  # of processor time for one model


def described(parameter):
    """All that makes a parameter behave as it does."""
    numbers = {key: float(getattr(parameter, key)) for key in ("val", "hard_min", "hard_max")}
    numbers |= {"min": float(parameter.min), "max": float(parameter.max)}
    flags = {key: bool(getattr(parameter, key)) for key in ("frozen", "alwaysfrozen")}
    words = {"name": parameter.name, "units": parameter.units, "aliases": list(parameter.aliases)}
    return words | numbers | flags | {"movable": hasattr(parameter, "hard_min_changed")}


def points(model, rng, held, draws):
    """The defaults, seeded values, each setting, each limit, and the defaults again."""
    defaults = [each.val for each in model.pars]
    varied = [each for each in model.pars if each.name not in ("norm", *held)]
    fitted = [each for each in varied if not each.alwaysfrozen]
    free = [each for each in fitted if not each.frozen]
    yield defaults
    for moved in draws * [free, fitted]:
        yield [_drawn(each, rng) if each in moved else each.val for each in model.pars]
    for one in varied:
        is_a_switch = one.alwaysfrozen and one.max - one.min < 10
        values = np.arange(one.min, one.max + 1) if is_a_switch else (one in free) * _limits(one)
        for value in values:
            yield [value if each is one else each.val for each in model.pars]
    yield defaults


def _limits(parameter):
    return [parameter.min, parameter.max]


def _drawn(parameter, rng):
    """Even near the default's own size, and even in the logarithm beyond."""
    unit = abs(parameter.val) or 1.0
    low, high = np.arcsinh(np.array([parameter.min, parameter.max]) / unit)
    return float(np.clip(unit * np.sinh(rng.uniform(low, high)), parameter.min, parameter.max))


def trial(model, held=(), draws=DRAWS):
    """It takes the package's own way to the model, which guards an absorption line's grid."""
    rng = np.random.default_rng(zlib.crc32(type(model).__name__.lower().encode()))
    parameters = list(map(described, model.pars))
    model.cache = 0
    evaluate = varying(model, lambda: model(EDGES[:-1], EDGES[1:]).tolist(), None)
    values = []
    for point in list(points(model, rng, held, draws)):
        for each, value in zip(model.pars, point, strict=True):
            each.val = value
        values.append(evaluate(np.array(model.thawedpars)))
    return {"parameters": parameters, "values": values}


def in_a_child(work):
    """What `work` returns; or {"failed": why}, even if it takes its process down."""
    sys.stdout.flush()
    with tempfile.TemporaryFile("w+") as result:
        if not (child := os.fork()):
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            nowhere = os.open(os.devnull, os.O_RDWR)
            for descriptor in range(3):
                os.dup2(nowhere, descriptor)
            try:
                json.dump(work(), result)
            except Exception as error:
                json.dump({"failed": repr(error)}, result)
            result.flush()
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        result.seek(0)
        text = result.read()
    return json.loads(text) if text and not status else {"failed": f"it ended with {status}"}


def main(folder, *kinds):
    """A kind may end in a value for its switch, as mekal:0 does."""

    def tried(text):
        kind, _, switch = text.partition(":")
        model = model_class(kind)()
        if switch:
            model.switch = int(switch)
        return trial(model, ["switch"] if switch else [])

    cg.add_xspec_models(abund="wilm", data=folder)
    json.dump({each: in_a_child(partial(tried, each)) for each in kinds}, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
