"""What the benchmarks share: real spectra, timing, and tables."""

import argparse
import contextlib
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np

from sherpa_chigamma.output import whole_file
from sherpa_chigamma.parallel import spread

CHUNK = 100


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
