import csv
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

import sherpa_chigamma as cg
from harness.catalogue import write_catalogue
from tests.helpers import edit, local_cluster, start

PI = "3c273.pi"
BAND = ("--energy", "0.5:7")

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.slow
def test_one_process_a_pool_and_a_cluster_make_the_same_table(chigamma, folder, cluster):
    names, damaged = write_catalogue(folder, 12, damage_every=5)
    names.reverse()
    ways = {"one": ("--jobs", 1), "pool": ("--jobs", 2), "dask": ("--scheduler", cluster)}
    for way, flags in ways.items():
        assert chigamma("fit", *names, *BAND, "--table", f"{way}.ecsv", *flags).status == 1
    assert len({(folder / f"{way}.ecsv").read_text() for way in ways}) == 1
    table = Table.read("pool.ecsv")
    assert table["file"].tolist() == names
    assert set(table["file"][table["status"] == "failed"]) == set(damaged)
    assert table["powlaw1d_gamma"].mask.sum() == len(damaged) == 2
    pulls = (table["powlaw1d_gamma"] - 1.8) / table["powlaw1d_gamma_error"]
    assert np.abs(pulls).max() < 3.5


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_each_format_holds_results_warnings_and_metadata(chigamma, suffix):
    edit(PI, "lonely.pi", BACKFILE="gone.pi")
    for _ in range(2):  # its own earlier table may be replaced
        result = chigamma(
            "fit", PI, "lonely.pi", "absent.pi", *BAND, "--table", f"t{suffix}", "--jobs", 1
        )
    assert "3 of 3 rows" in result.err
    table = Table.read(f"t{suffix}")
    assert table["status"].tolist() == ["ok", "ok", "failed"]
    assert (table["powlaw1d_gamma"][0], table["dof"][0]) == (approx(1.9275, abs=1e-4), 40)
    assert table["flux"][0] == approx(8.19e-13, rel=1e-3)
    assert "nothing was subtracted" in table["warnings"][1]
    assert "no such file" in table["message"][2]
    assert table["dof"].mask.tolist() == [False, False, True]
    if suffix == ".fits":
        meta = {key: json.loads(table.meta[key.upper()]) for key in ("versions", "options")}
    else:
        meta = table.meta or json.loads(Path("t.csv.json").read_text())
    assert meta["versions"]["sherpa-chigamma"] == cg.__version__
    assert meta["options"]["energy"] == [0.5, 7]


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_file_names_stay_text(chigamma, suffix):
    names = ["=1+1.pi", "@cmd", "+x", "0012", "1e5", "#1.pi", 'a,"b".pi', "été.pi", "two\nlines"]
    for name in names[:3]:
        shutil.copyfile(PI, name)
    chigamma("fit", *names, *BAND, "--table", f"t{suffix}", "--jobs", 1)
    found = [str(each).removeprefix("./") for each in Table.read(f"t{suffix}")["file"]]
    accented = r"\xe9t\xe9.pi" if suffix == ".fits" else "été.pi"
    assert found == [*names[:-2], accented, r"two\nlines"]
    if suffix == ".csv":
        with open("t.csv", encoding="utf-8", newline="") as stream:
            rows = list(csv.DictReader(stream))
        assert [row["file"] for row in rows[:5]] == [f"./{name}" for name in names[:5]]


def test_a_table_never_replaces_a_spectrum(refusal):
    shutil.copyfile(PI, "a.fits")
    assert "one of the inputs" in refusal("fit", "a.fits", "--table", "a.fits")
    assert "left alone" in refusal("fit", PI, "--table", "a.fits")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("jobs", "stop"), [("1", signal.SIGINT), ("2", signal.SIGINT), ("2", signal.SIGTERM)]
)
def test_an_interruption_keeps_the_finished_rows(jobs, stop):
    with start(
        "fit", *[PI] * 2000, *BAND, "--json", "--table", "t.ecsv", "--jobs", jobs
    ) as process:
        for _ in range(3):
            process.stdout.readline()
        # A terminal's Ctrl-C goes to the whole group.
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (130, False)
    table = Table.read("t.ecsv")
    assert 3 <= len(table) < 2000
    assert (set(table["status"]), table.meta["complete"]) == ({"ok"}, False)


@pytest.mark.slow
def test_a_lost_scheduler_costs_one_line_and_no_finished_row():
    with local_cluster(1) as cluster:
        options = "--json", "--table", "t.ecsv", "--scheduler", cluster.scheduler_address
        process = start("fit", *[PI] * 2000, *BAND, *options)
        for _ in range(3):
            process.stdout.readline()
        cluster.sync(cluster.scheduler.close)
        _, err = process.communicate(timeout=90)
    summary, cause = err.splitlines()
    assert (process.returncode, "lost" in cause) == (1, True)
    assert f"Wrote {len(Table.read('t.ecsv'))} of 2000 rows" in summary
