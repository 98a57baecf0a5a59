"""What the cases of both frameworks share: a script, its outcome, and the judging of its ends."""

import traceback
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from sherpa.utils.err import SherpaErr

from sweep.refits import LEVEL, SLACK

STARTS = 5  # of the free refits
SAME = 0.05  # of an end's distance from the best value: two spellings may differ by so much
ALONE = 0.25  # of the cases, in which one interval is asked for again
MEASURED = 0.3  # of a value: the most error of a parameter in an ordinary fit
FEW_PARAMETERS = 4  # a fit with more takes long, so fewer of those are analysed twice
SIDES = {-1: "lower", 1: "upper"}


def names_its_cause(error):
    """Whether the package raised an error on purpose."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = "sherpa_chigamma" in last.filename and last.line.startswith("raise")
    return is_ours and isinstance(error, ValueError | SherpaErr)


@dataclass
class Outcome:
    """`script` is all that was run. A fault is its kind and a sentence."""

    script: list = field(default_factory=list)
    numbers: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    ends: dict = field(default_factory=dict)  # the verdict on each
    errors: dict = field(default_factory=dict)  # the same for each 1σ error
    warnings: dict = field(default_factory=dict)  # one of each kind
    framework: str = "Sherpa"
    is_ordinary: bool = False  # a good fit, in which every parameter is measured
    refusal: str = ""
    has_command: bool = False  # whether the command fitted it too
    has_twin: bool = False  # whether the other framework did
    seconds: dict = field(default_factory=dict)  # of the package, and of the checks


class Trial:
    """One case. A subclass has `set_up`, `analyse`, which leaves what it `found`, and `check`."""

    def __init__(self, rng):
        self.rng = rng
        self.outcome = Outcome()
        self.names = {}  # those of the script

    def execute(self, *lines):
        for line in lines:
            self.outcome.script.append(line)
            exec(line, self.names)

    def ask(self, expression):
        self.outcome.script.append(f"print({expression})")
        return eval(expression, self.names)

    def fault(self, kind, text):
        self.outcome.faults.append((kind, text))

    def compare(self, kind, what, ours, theirs, tolerance):
        if not abs(ours - theirs) <= tolerance:
            self.fault(kind, f"{what} is {ours:.6g}, where the framework has {theirs:.6g}")

    def record(self, name, estimate):
        for key in ("value", "error", "lower", "upper"):
            self.outcome.numbers[f"{name} {key}"] = float(getattr(estimate, key))

    def judge(self, name, estimate, side, wrong):
        """Note the verdict on an end, given what is `wrong` with it. The first fault stands."""
        key = f"{name} {SIDES[side]}"
        if _says(estimate, "failed end", side):
            self.outcome.ends[key] = "failed, and said so"
        elif _says(estimate, "open by area", side):
            self.outcome.ends[key] = "open by its area"
        elif _says(estimate, "not detected") and np.isnan(_end(estimate, side)):
            self.outcome.ends[key] = "open as undetected"  # `truths.py` judges how often
        elif wrong and self.outcome.ends.get(key) != "wrong":
            self.outcome.ends[key] = "wrong"
            self.fault("end", f"{key}, {_end(estimate, side):.6g}, {wrong}")
        else:
            self.outcome.ends.setdefault(key, "right")

    def note_whether_ordinary(self, goodness):
        is_measured = all(each.error < MEASURED * abs(each.value) for each in self.found.values())
        self.outcome.is_ordinary = bool(is_measured and goodness().pvalue > 0.05)

    def has(self, kind):
        return any(each == kind for each, _ in self.outcome.faults)

    def check_ends(self, found, refits, starts, counts, functions):
        """Judge the parameters, and the estimates in `functions` by their functions of those."""
        for start in starts:
            refits.refit(start)
        witnesses = getattr(found, "_witnesses", {})
        for k, (name, each) in enumerate(found.items()):
            for side, witness in zip(SIDES, witnesses.get(name, (None, None)), strict=True):
                if _says(each, "open by zero", side):
                    wrong = refits.closed_end(k, witness[k], witness, by_area=False)
                elif _says(each, "not detected") and np.isnan(_end(each, side)):
                    wrong = None
                elif np.isnan(_end(each, side)):
                    wrong = refits.open_end(k, side, witness)
                else:
                    by_area = _says(each, "end by area", side)
                    wrong = refits.closed_end(k, _end(each, side), witness, by_area)
                self.judge(name, each, side, wrong)
            self._check_parts(name, each, k, refits)
            self._check_error(name, each, k, refits, witnesses.get(name, ()))
            functions = functions | {name: (each, lambda values, k=k: values[k])}

        limit = None
        if len(found) == 1 and next(iter(found)).endswith(("ampl", "norm", "amplitude")):
            limit = refits.limit_of_a_lone_amplitude(counts)
        for name, (each, function) in functions.items():
            values = np.array([function(point) for point in refits.inside()])
            for side in SIDES:
                farthest = side * max(side * values)
                is_short = side * (farthest - _end(each, side)) > 1e-6 * abs(farthest)
                self.judge(name, each, side, is_short and f"is short: {farthest:.6g} is inside")
            if limit is not None:
                right = function(np.array([limit]))
                side = 1 if right > each.value else -1
                is_off = not abs(_end(each, side) - right) < SAME * abs(right - each.value)
                self.judge(name, each, side, is_off and f"is not the area's limit, {right:.6g}")

        lowest = min(delta for delta, _ in refits.points)
        if lowest < -SLACK:
            self.outcome.faults[:] = [
                each for each in self.outcome.faults if each[0] not in ("end", "error")
            ]
            self.outcome.errors.clear()
            self.outcome.ends = dict.fromkeys(self.outcome.ends, "about a higher minimum")
            self.fault("minimum", f"a refit is lower by {-lowest:.3g}")

    def _check_error(self, name, estimate, k, refits, witnesses):
        if np.isnan(estimate.error):
            return
        wrong = refits.error(k, estimate.error, witnesses)
        self.outcome.errors[name] = "wrong" if wrong else "right"
        if wrong:
            self.fault("error", f"that of {name}, {estimate.error:.3g}, {wrong}")

    def _check_parts(self, name, estimate, k, refits):
        parts = getattr(estimate, "parts", ())
        if _says(estimate, "separate parts") and len(parts) < 2:
            self.fault("parts", f"{name} is said to have separate parts, but lists none")
        for (_, low), (high, _) in pairwise(parts):
            middle = (low + high) / 2
            if refits.held(k, middle) < LEVEL - SLACK:
                self.fault("parts", f"{name} has no gap at {middle:.6g}")

    def check_one_alone(self, call):
        """Now and then: `only` gives the ends that the whole call gave."""
        if self.rng.random() < ALONE and len(self.found) > 1:
            name = list(self.found)[self.rng.integers(len(self.found))]
            alone = self.ask(call.format(f"only={name!r}"))
            self._compare_ends(name, alone[name], 1, 0, "when it is asked for alone")

    def compare_spellings(self, least, statistic, again, names):
        if abs(statistic - least) > SLACK:
            kind = "minimum" if statistic < least else "statistic"
            self.fault(kind, f"spelt in another way, the fit moves by {statistic - least:.3g}")
            return
        for name in self.found:
            other, factor, offset = names.get(name, (name, 1, 0))
            self._compare_ends(name, again[other], factor, offset, "when spelt in another way")

    def _compare_ends(self, name, second, factor, offset, when):
        first = self.found[name]
        for side in () if _says(second, "failed end") else SIDES:
            end = _end(first, side)
            again = (_end(second, side * np.sign(factor)) - offset) / factor
            room = SAME * max(abs(end - first.value), abs(again - first.value))
            is_same = abs(again - end) <= room or np.isnan([end, again]).all()
            self.judge(name, first, side, not is_same and f"is {again:.6g} {when}")


def _end(estimate, side):
    return getattr(estimate, SIDES[side])


def _says(estimate, kind, side=None):
    """Whether a note has a sentence of this kind; and about this end, if one is given."""
    sentences = [each for each in getattr(estimate.note, "sentences", ()) if each.kind == kind]
    return any(side is None or each.fields["end"] == SIDES[side] for each in sentences)
