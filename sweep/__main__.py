"""Run cases of the sweep, and print each failure as a script.

Finished cases are kept, by the code that they ran on, so a run that is stopped goes on.
"""

import argparse
import hashlib
import json
import math
import subprocess
import sys
from pathlib import Path

from harness.commits import ROOT, package_of
from sweep.report import report

MOVED = 0.03  # of a value's error, of an error, or of an end's distance from the value


def options():
    parser = argparse.ArgumentParser(prog="python -m sweep", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--repeats", type=int, default=100, help="of each known truth")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the cases to run")
    parser.add_argument("--jobs", type=int, help="by default, one for each core")
    parser.add_argument("--keep", type=Path, default=ROOT / "build" / "sweep")
    parser.add_argument("--on", metavar="COMMIT", help="only find the numbers of this commit")
    parser.add_argument("--since", metavar="COMMIT", help="list the numbers that have moved")
    parser.add_argument("--unchecked", action="store_true", help="only find the numbers")
    chosen = parser.parse_args()
    chosen.unchecked |= bool(chosen.on)  # the checks read what today's results say of themselves
    return chosen


def paths_of(package, chosen):
    """Where each case is kept. The folder is named for the code, so no stale result is read."""
    ours = *ROOT.glob("sweep/*.py"), *ROOT.glob("harness/*.py")
    files = sorted([*package.glob("sherpa_chigamma/**/*.py"), *ours])
    code = hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()[:12]
    paths = {}
    for k in chosen.only or range(chosen.cases):
        paths[k] = chosen.keep / code / "checked" / f"{chosen.seed}-{k}.json"
        if chosen.unchecked and not paths[k].exists():
            paths[k] = chosen.keep / code / "numbers" / paths[k].name
        paths[k].parent.mkdir(parents=True, exist_ok=True)
    return paths


def outcomes(chosen):
    package = package_of(chosen.on, chosen.keep)
    sys.path.insert(0, str(package))
    from sherpa_chigamma.output import whole_file
    from sherpa_chigamma.parallel import spread, workers
    from sweep.checks import run

    paths = paths_of(package, chosen)
    missing = [k for k, path in paths.items() if not path.exists()]
    tasks = [(chosen.seed, k, not chosen.unchecked) for k in missing]
    with workers(chosen.jobs) as pool:
        for position, outcome in spread(run, tasks, pool, "Sweeping"):
            with whole_file(paths[missing[position]]) as target:
                target.write_text(json.dumps(outcome))
    return read(paths)


def read(paths):
    return {k: json.loads(path.read_text()) for k, path in paths.items()}


def has_moved(key, old, new):
    before, after = old.get(key, math.nan), new.get(key, math.nan)
    if math.isnan(before) or math.isnan(after):
        return math.isnan(before) != math.isnan(after)
    name, _, kind = key.rpartition(" ")
    if key == "statistic":
        scale = 1.0
    elif kind == "error":
        scale = before
    elif kind == "value":
        error = old[f"{name} error"]
        scale = abs(before) if math.isnan(error) else error
    else:
        scale = abs(before - old[f"{name} value"])
    return abs(after - before) > MOVED * scale


def report_moves(found, chosen):
    """Run the same cases on an earlier commit, and print each number that differs."""
    earlier = argparse.Namespace(**vars(chosen) | {"unchecked": True})
    command = [sys.executable, "-m", "sweep", "--unchecked", "--on", chosen.since]
    command += ["--seed", chosen.seed, "--keep", chosen.keep, "--only", *found]
    command += ["--jobs", chosen.jobs] if chosen.jobs else []
    subprocess.run(list(map(str, command)), cwd=ROOT, check=True)
    moved = 0
    for k, old in read(paths_of(package_of(chosen.since, chosen.keep), earlier)).items():
        old, new = old["numbers"], found[k]["numbers"]
        if not (old and new):
            print(f"Case {k} has no numbers {'now' if old else 'before'}: it failed or was slow.")
            continue
        for key in (each for each in old | new if has_moved(each, old, new)):
            print(f"Case {k}, {key}: {old.get(key, math.nan):.6g} -> {new.get(key, math.nan):.6g}")
            moved += 1
    total = sum(len(each["numbers"]) for each in found.values())
    print(f"{moved} of {total} numbers have moved since {chosen.since}.")


def repeated(chosen):
    from sweep.truths import rates

    return [] if chosen.only else rates(chosen.seed, chosen.repeats, chosen.jobs)


def main():
    chosen = options()
    found = outcomes(chosen)
    has_passed = chosen.unchecked or report(found, chosen.seed, repeated(chosen))
    if chosen.since:
        report_moves(found, chosen)
    return int(not has_passed)


if __name__ == "__main__":
    sys.exit(main())
