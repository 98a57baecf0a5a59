"""How `chigamma fit` scales on a catalogue of simulated spectra, a few of them damaged.

Usage: python -m benchmarks.catalogue [--size N]
"""

import argparse
import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.common import markdown, run_command
from harness.catalogue import write_catalogue


def main():
    from distributed import LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000)
    size = parser.parse_args().size
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        names, damaged = write_catalogue(Path(), size)

        def run(table, files, *flags):
            return run_command("fit", *files, "--energy", "0.5:7", "--table", table, *flags)

        few = run("few.ecsv", names[: size // 10], "--jobs", 1)
        one, two = (run(f"jobs{jobs}.ecsv", names, "--jobs", jobs) for jobs in (1, 2))
        with ThreadPoolExecutor(2) as threads:  # what the two cores can give at best
            halves = [threads.submit(run, f"{i}.ecsv", names[i::2], "--jobs", 1) for i in (0, 1)]
        apart = max(each.result()[0] for each in halves)
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=2, **options) as cluster:
            dask = run("dask.ecsv", names, "--scheduler", cluster.scheduler_address)
        texts = {Path(f"{name}.ecsv").read_text() for name in ("jobs1", "jobs2", "dask")}
        table = Table.read("dask.ecsv")

    good = table[table["status"] == "ok"]
    covered = np.abs(good["powlaw1d_gamma"] - 1.8) < good["powlaw1d_gamma_error"]
    found = {
        "Time for ten times the spectra": f"{one[0] / few[0]:.1f} ({few[0]:.1f} s, {one[0]:.1f} s)",
        "Memory for ten times the spectra": f"{one[1] / few[1]:.2f} ({one[1]:.0f} MB)",
        "Speed of two jobs over one": f"{one[0] / two[0]:.2f}",
        "Speed of two Dask workers over one job": f"{one[0] / dask[0]:.2f}",
        "Speed of two separate commands, on half each": f"{one[0] / apart:.2f}",
        "The three tables are identical": len(texts) == 1,
        "Rows failed / files damaged": f"{len(table) - len(good)} / {len(damaged)}",
        "Slopes within 1σ of the truth": f"{covered.filled(False).mean():.1%}",
        "p-values under 0.05": f"{np.mean(good['pvalue'] < 0.05):.1%}",
    }
    print(markdown([{"Work": key, "Measured": value} for key, value in found.items()]))


if __name__ == "__main__":
    main()
