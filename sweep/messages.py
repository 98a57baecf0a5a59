"""Count the warnings of the cases, so that the most frequent can be read."""

import re
from collections import Counter

MOST_LISTED = 20

_NUMBER = r"(?<!\w)-?\d+(?:\.\d+)?(?:e[+-]\d+)?(?![A-Za-z\d])"
_NAME = r"[\w/]+\.[A-Za-z][\w.]*\w|\b(?:amplitude|mean|stddev)(?:_\d)?\b"


def kind_of(message):
    """A message with X for each list of names, and N for each number."""
    text = re.sub(_NUMBER, "N", re.sub(_NAME, "X", message))
    text = re.sub(r"X (?:from N to|a m..imum of) N|the (?:lower|upper) end of \w+", "X", text)
    return re.sub(r"(?:Each of )?X(?:(?:, | and )X)*(?: and N more)?", "X", text)


def report(outcomes):
    """Print how many warnings a case has, and in how many cases each kind stands."""
    sizes = Counter(len(each["warnings"]) for each in outcomes)
    print("\nCases by their number of warnings:", dict(sorted(sizes.items())))
    ordinary = [each for each in outcomes if each["is_ordinary"]]
    loud = sum(bool(each["warnings"]) for each in ordinary)
    print(f"{loud} of the {len(ordinary)} ordinary fits have a warning.")
    kinds = Counter(kind for each in outcomes for kind in set(map(kind_of, each["warnings"])))
    for kind, cases in kinds.most_common(MOST_LISTED):
        print(f"{cases:4}  {kind}")
