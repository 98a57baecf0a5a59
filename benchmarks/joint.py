"""How a joint fit grows with the number of its spectra, as ratios in one run.

Usage: python -m benchmarks.joint [--most N]

Each spectrum has about 50 counts, a background, and a free factor on `tbabs*powlaw1d`.
"""

import argparse
import logging
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sherpa.astro import ui

import sherpa_chigamma as cg
from benchmarks.common import best_times, markdown, run_command
from harness.many_spectra import OPTIONS, load_session, write_spectra


def against_sherpa(files):
    """The time of `best_fit` over that of `fit` with `wstat`, both from the default values."""
    load_session(files)
    ours = best_times(cg.best_fit, repeat=1)[0]
    load_session(files)
    ui.set_stat("wstat")
    for each in ui.list_data_ids():
        ui.unsubtract(each)
    return ours / best_times(ui.fit, repeat=1)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=330, help="the spectra of the largest fit")
    most = parser.parse_args().most
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        files, rows = write_spectra(Path(), max(most, 100)), []
        for flags, numbers in (((), sorted({10, 100, most})), (("--confidence", 90), (3, 30))):
            found = np.array([run_command("fit", *files[:n], *OPTIONS, *flags) for n in numbers])
            for number, each in zip(numbers, found, strict=True):
                row = {"Spectra": number, "Intervals": bool(flags), "Seconds": each[0]}
                times, memories = each / found[0]
                rows.append(row | {"MB": round(each[1]), "Time": times, "Memory": memories})
        print(markdown(rows))
        print(f"A fit of 30, over Sherpa's with wstat: {against_sherpa(files[:30]):.2f}")


if __name__ == "__main__":
    main()
