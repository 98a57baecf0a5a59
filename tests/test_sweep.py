"""The sweep can tell a wrong end from a right one, and its scripts and its records work."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from sweep.__main__ import has_moved
from sweep.messages import kind_of
from sweep.refits import LEVEL, Refits
from tests.helpers import ROOT, needs_xspec, python


@pytest.fixture
def refits():
    """The first parameter has a σ of 1 once the second follows it, and presses on a bound of 0."""
    return Refits(lambda x: np.array([x[0] + 2, 3 * (x[1] - x[0] - 1)]), [0, 1], [0, -9], [9, 9])


def test_the_judge_of_closed_ends(refits):
    end = np.sqrt(4 + LEVEL) - 2
    assert refits.closed_end(0, end, None, by_area=False) is None
    assert "short" in refits.closed_end(0, 0.9 * end, None, by_area=False)
    assert "too far out" in refits.closed_end(0, 1.1 * end, None, by_area=False)


def test_the_judge_of_open_ends_believes_no_false_witness(refits):
    assert refits.open_end(0, -1, None) is None
    for witness in (None, np.array([0.0, 1]), np.array([9.0, 9])):
        assert "falsely open" in refits.open_end(0, 1, witness)


def test_its_limit_for_no_counts():
    refits = Refits(lambda x: np.sqrt(2 * x), [0.5], [0.5], [1e30])
    assert refits.limit_of_a_lone_amplitude(0) == approx(0.5 - np.log(0.05), rel=1e-3)


def test_which_numbers_count_as_moved():
    old = {"a value": 10.0, "a error": 1.0, "a lower": 8.0, "a upper": np.nan}
    new = {"a value": 10.01, "a error": 1.1, "a lower": 8.01, "a upper": 12.0}
    assert [key for key in old if has_moved(key, old, new)] == ["a error", "a upper"]


def test_warnings_that_differ_in_names_and_numbers_are_counted_as_one_kind():
    first, second = "c1.kT is 3e-05 off.", "Each of c_tbabs.nH, k2.c0 and mean_1 is -2.5 off."
    assert kind_of(first) == kind_of(second) == "X is N off."


@needs_xspec
def test_a_run_goes_on_where_it_was_and_its_script_gives_its_numbers(pha, tmp_path):
    def sweep(*cases):
        options = "--unchecked", "--jobs", "1", "--keep", tmp_path, "--only", *cases
        subprocess.run([sys.executable, "-m", "sweep", *options], cwd=ROOT, check=True)
        return {path.name: path for path in tmp_path.glob("*/*/*.json")}

    first = sweep("1")["0-1.json"]
    text = first.read_text()
    assert sorted(sweep("1", "2")) == ["0-1.json", "0-2.json"]
    assert first.read_text() == text  # with the time that it took

    outcome = json.loads(text)
    printed = python("\n".join([*outcome["script"], "print(ui.calc_stat())"]), cwd=ROOT).stdout
    assert float(printed.split()[-1]) == approx(outcome["numbers"]["statistic"], abs=1e-3)
