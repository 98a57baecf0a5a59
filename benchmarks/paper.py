"""The speed of `chigamma reproduce` on two jobs, beside that of another checkout if one is given.

Usage: python -m benchmarks.paper [--spectra K] [--against CHECKOUT]
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import markdown, run_command


def whole_run(spectra, checkout=None):
    """The time, the memory, and the slope of every fit."""
    env = os.environ | ({"PYTHONPATH": str(checkout.absolute())} if checkout else {})
    with tempfile.TemporaryDirectory() as folder:
        cost = run_command("reproduce", "--jobs", 2, "--spectra", spectra, "--out", folder, env=env)
        parts = sorted(Path(folder).glob("parts/*/*.npz"))
        return *cost, np.concatenate([np.load(each)["fits"][..., 0].ravel() for each in parts])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=1000)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    seconds, megabytes, slopes = whole_run(options.spectra)
    found = {"Fits": slopes.size, "Time, s": seconds, "Memory, MB": megabytes}
    if options.against:
        other, _, theirs = whole_run(options.spectra, options.against)
        found["Time over the other's"] = seconds / other
        found["Slopes that differ by over 0.01"] = int(np.sum(np.abs(slopes - theirs) > 0.01))
        found["Fits that fail in only one"] = int(np.sum(np.isnan(slopes) != np.isnan(theirs)))
    print(markdown([{"Quantity": key, "Measured": value} for key, value in found.items()]))


if __name__ == "__main__":
    main()
