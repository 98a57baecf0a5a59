"""What the benchmarks share: real spectra, timing, and tables."""

import argparse
import contextlib
import functools
import os
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np

from sherpa_chigamma.output import whole_file
from sherpa_chigamma.parallel import spread

CHUNK = 100
BUILD = Path(__file__).parents[1] / "build"

_EDGES = np.geomspace(0.005, 5e4, 1501)  # of the made-up tables, in keV
_ENERGIES = np.sqrt(_EDGES[:-1] * _EDGES[1:])


def data_file(name):
    folder = os.environ.get("CHIGAMMA_TEST_DATA")
    if not folder:
        sys.exit("Set CHIGAMMA_TEST_DATA to the folder of real spectra; see docs/architecture.md.")
    return str(Path(folder) / name)


def model_folder():
    folder = os.environ.get("CHIGAMMA_TEST_MODELS")
    if not folder:
        sys.exit(
            "Set CHIGAMMA_TEST_MODELS to the folder of mekal's files; see docs/architecture.md."
        )
    return folder


@functools.cache
def coarse_table():
    """The file of a made-up table model, with a kink at each of its nine temperatures."""
    temperatures = np.geomspace(0.05, 200, 9).tolist()
    shapes = [np.exp(-_ENERGIES / each) / _ENERGIES / each**0.5 for each in temperatures]
    spectra = [np.diff(_EDGES) * each for each in shapes]
    return _table_file("coarse", "kT", temperatures, spectra, is_additive=True)


@functools.cache
def table_of_depths():
    """The file of a made-up absorber, for `etable`."""
    columns = [0.0, 1000.0]
    depths = [2 * each * _ENERGIES**-2.6 for each in columns]
    return _table_file("depths", "nH", columns, depths, is_additive=False)


def _table_file(name, parameter, values, spectra, is_additive):
    from sherpa.astro.io import xstable

    parameters = [xstable.Param(parameter, 1.0, 0.01, values[0], values[-1], values=values)]
    table = xstable.make_xstable_model(
        name, _EDGES[:-1], _EDGES[1:], parameters, spectra, addmodel=is_additive
    )
    path = BUILD / f"{name}.mod"
    if not path.exists():
        BUILD.mkdir(exist_ok=True)
        with whole_file(path) as target:
            xstable.write_xstable_model(str(target), table, clobber=True)
    return str(path)


@functools.cache
def chandra_response(name):
    """The ARF and RMF of a real spectrum. Those of "3c273" come with Sherpa."""
    from sherpa.astro.io import read_arf, read_rmf

    from sherpa_chigamma.ogip.load import EXAMPLE

    stem = str(EXAMPLE.with_suffix("")) if name == "3c273" else data_file(name)
    return read_arf(f"{stem}.arf"), read_rmf(f"{stem}.rmf")


def simulation_options(description, name, sims):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sims", type=int, default=sims)
    parser.add_argument("--keep", type=Path, default=Path("build") / name)
    parser.add_argument("--jobs", type=int)
    return parser


def resumed(simulate, cases, sims, folder, pool):
    """Each case with its arrays from `simulate((case, first, size))`, whose parts are kept."""
    tasks = [(c, i, min(CHUNK, sims - i)) for i in range(0, sims, CHUNK) for c in cases]
    paths = {task: folder / "{}-from{}-size{}.npz".format(*task) for task in tasks}
    missing = [task for task in tasks if not paths[task].exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for position, found in spread(simulate, missing, pool, "Simulating"):
        with whole_file(paths[missing[position]]) as target:
            np.savez(target, **found)
    for case in cases:
        chunks = [dict(np.load(paths[task])) for task in tasks if task[0] == case]
        yield case, {name: np.concatenate([each[name] for each in chunks]) for name in chunks[0]}


def best_times(*calls, number=1, repeat=7):
    """The least time of each call. They take turns, so that a busy spell touches all alike."""
    rounds = [[timeit.timeit(call, number=number) for call in calls] for _ in range(repeat)]
    return [min(times) / number for times in zip(*rounds, strict=True)]


def markdown(rows):
    if not rows:
        return ""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    cells = [[f"{v:.2f}" if isinstance(v, float) else str(v) for v in line] for line in lines]
    return "\n".join("| " + " | ".join(line) + " |" for line in cells)


def run_command(*arguments, env=None):
    """Run ``chigamma``. Returns its wall time in seconds, and its peak memory in MB.

    The memory is that of the command and its workers together, shared pages counted for each.
    """
    import psutil  # comes with Dask

    command = [Path(sys.executable).with_name("chigamma"), *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.5)
    if process.returncode not in (0, 1):
        sys.exit(f"chigamma {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak / 1e6
