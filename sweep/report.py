"""Print the failures and the totals of a run, and say whether it has passed."""

import math
from collections import Counter

import numpy as np

FATAL = "traceback", "statistic", "flux", "figure", "command"
MOST_WRONG = 0.005  # of the ends
ONE_CASE = 5  # ends that one missed valley can make wrong, which a short run must allow
MOST_WRONG_ERRORS = 0.02
MOST_FAILED = 0.03  # of the ends
#: The most cases, as a share, that may end in each way that leaves their ends unjudged.
MOST_UNJUDGED = {"refused": 0.05, "given up": 0.15, "at a higher minimum": 0.05}
MOST_LISTED = 20  # kinds of warning


def report(found, seed, rates):
    """`found` has each case's outcome, by its number. Returns whether the sweep has passed."""
    for k, outcome in found.items():
        if outcome["faults"] or outcome["refusal"]:
            print(f"\n# Case {k} of seed {seed}")
            for kind, text in outcome["faults"] or [("refused", outcome["refusal"])]:
                print("# " + f"{kind}: {text}".strip().replace("\n", "\n# "))
            print(*outcome["script"], sep="\n")
    outcomes = list(found.values())
    for framework in sorted({each["framework"] for each in outcomes}):
        _print_totals(framework, [each for each in outcomes if each["framework"] == framework])
    _print_warnings(outcomes)
    print("\nOn new counts from known truths:" * bool(rates), *rates, sep="\n")
    causes = why_it_fails(outcomes) + [str(each) for each in rates if each.is_off]
    print(f"\nThe sweep has failed: {'; '.join(causes)}." if causes else "\nThe sweep has passed.")
    return not causes


def why_it_fails(outcomes):
    """A phrase for each limit that the outcomes pass."""
    faults, ends = _faults(outcomes), _ends(outcomes)
    causes = [f"{faults[kind]} cases have the fault {kind!r}" for kind in FATAL if faults[kind]]
    for way, number in _unjudged(outcomes).items():
        if _is_too_many(number, MOST_UNJUDGED[way], len(outcomes)):
            causes.append(f"{number} of {len(outcomes)} cases were {way}")
    if ends["wrong"] > max(MOST_WRONG * ends.total(), ONE_CASE):
        causes.append(f"{ends['wrong']} of {ends.total()} ends are wrong")
    errors = _errors(outcomes)
    if _is_too_many(errors["wrong"], MOST_WRONG_ERRORS, errors.total()) and errors["wrong"] > 2:
        causes.append(f"{errors['wrong']} of {errors.total()} errors are wrong")
    failed = ends["failed, and said so"]
    if _is_too_many(failed, MOST_FAILED, ends.total()) and failed > ONE_CASE:
        causes.append(f"{failed} of {ends.total()} ends failed")
    if not ends["right"]:
        causes.append("no end was found to be right")
    return causes


def _is_too_many(number, share, total):
    """Whether it is over that share by more than twice its Poisson error, as a short run needs."""
    return number > share * total + 2 * math.sqrt(share * total)


def _faults(outcomes):
    return Counter(kind for each in outcomes for kind in {fault[0] for fault in each["faults"]})


def _ends(outcomes):
    return Counter(verdict for each in outcomes for verdict in each["ends"].values())


def _errors(outcomes):
    return Counter(verdict for each in outcomes for verdict in each["errors"].values())


def _unjudged(outcomes):
    faults = _faults(outcomes)
    return {
        "refused": sum(bool(each["refusal"]) for each in outcomes),
        "given up": faults["slow"] + faults["unchecked"],
        "at a higher minimum": faults["minimum"],
    }


def _print_totals(framework, outcomes):
    ends = _ends(outcomes)
    ways = ", ".join(f"{number} {way}" for way, number in _unjudged(outcomes).items())
    twice = sum(each["has_command"] or each["has_twin"] for each in outcomes)
    other = "the command" if framework == "Sherpa" else "Sherpa"
    print(f"\n{len(outcomes)} cases in {framework}: {ways}. {twice} were put to {other} too.")
    print("Cases with a fault:", dict(_faults(outcomes)) or "none")
    print(f"{ends.total()} ends:", dict(ends))
    print(f"{_errors(outcomes).total()} errors:", dict(_errors(outcomes)))
    for stage in ("package", "checks"):
        seconds = [each["seconds"].get(stage, 0.0) for each in outcomes]
        print(
            f"The {stage} took {sum(seconds):.0f} s, with a median of {np.median(seconds):.1f} s."
        )


def _print_warnings(outcomes):
    """How many kinds a case has, and in how many cases each kind stands, with an example."""
    sizes = Counter(len(each["warnings"]) for each in outcomes)
    print("\nCases by their number of warnings:", dict(sorted(sizes.items())))
    ordinary = [each for each in outcomes if each["is_ordinary"]]
    loud = sum(bool(each["warnings"]) for each in ordinary)
    print(f"{loud} of the {len(ordinary)} ordinary fits have a warning.")
    examples = {kind: text for each in outcomes for kind, text in each["warnings"].items()}
    kinds = Counter(kind for each in outcomes for kind in each["warnings"])
    for kind, cases in kinds.most_common(MOST_LISTED):
        print(f"{cases:4}  {kind}: {examples[kind]}")
