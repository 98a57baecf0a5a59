"""Run one case, and check what it gives."""

import signal
import time
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
from sherpa.utils.logging import SherpaVerbosity

from sweep.fitters import FitterTrial
from sweep.sessions import SessionTrial
from sweep.trials import names_its_cause

ASTROPYS_SHARE = 0.4  # of the cases
#: Of processor time, after which the package, or the checks, are given up.
SECONDS = {"slow": 60, "unchecked": 120}


def run(task):
    """The outcome of a case, as plain data. Unless it is `checked`, that has only the numbers."""
    seed, number, checked = task
    rng = np.random.default_rng([seed, number])
    trial = (FitterTrial if rng.random() < ASTROPYS_SHARE else SessionTrial)(rng)
    outcome = trial.outcome
    with warnings.catch_warnings(record=True) as caught, SherpaVerbosity("CRITICAL"):
        warnings.simplefilter("always")
        try:
            trial.set_up()
            with _timed(outcome.seconds, "package", "slow"):
                trial.analyse()
            outcome.warnings = {_kind_of(each): str(each.message) for each in caught}
            if checked:
                with _timed(outcome.seconds, "checks", "unchecked"), np.errstate(all="ignore"):
                    trial.check()
        except _OutOfTime as error:
            (kind,) = error.args
            trial.fault(kind, f"it was given up after {SECONDS[kind]} s")
        except Exception as error:
            if names_its_cause(error):
                outcome.refusal = str(error)
            else:
                trial.fault("traceback", "".join(traceback.format_exception(error, limit=-3)))
    return asdict(outcome)


def _kind_of(warning):
    """Ours say what kind they are. Any other goes by its class."""
    return getattr(warning.message.args[0], "kind", warning.category.__name__)


class _OutOfTime(BaseException):
    """Like Ctrl-C, it passes through the package."""


@contextmanager
def _timed(seconds, stage, fault):
    """Note the processor time of a stage, and give it up with this fault if it takes too long."""

    def give_up(*_):
        raise _OutOfTime(fault)

    began = time.process_time()
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, SECONDS[fault])
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        seconds[stage] = time.process_time() - began
