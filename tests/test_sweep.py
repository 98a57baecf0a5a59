"""The sweep can tell a wrong end from a right one, and its scripts and its records work."""

import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Linear1D
from pytest import approx

import sherpa_chigamma as cg
from sweep import cases
from sweep.__main__ import has_moved
from sweep.checks import _kind_of
from sweep.refits import LEVEL, Refits
from sweep.report import why_it_fails
from sweep.trials import Outcome
from sweep.truths import Rate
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


def test_the_judge_of_errors():
    refits = Refits(lambda x: np.array([x[0], 3 * (x[1] - x[0])]), [0, 0], [-9, -9], [9, 9])
    assert refits.error(0, 1.0) is None
    assert "too small" in refits.error(0, 0.5)
    assert "too large" in refits.error(0, 2.0)


@pytest.mark.parametrize(
    ("event", "right", "wrong"),
    [
        ("an error covers", 0.68, 0.38),
        ("an interval covers", 0.9, 0.68),
        ("p is below 0.05", 0.05, 0.37),
        ("nothing is called something", 0.05, 0.25),
    ],
)
def test_the_judge_of_rates(event, right, wrong):
    assert not Rate(event, "Sherpa", right, 60).is_off
    assert Rate(event, "Sherpa", wrong, 60).is_off


def test_its_limit_for_no_counts():
    refits = Refits(lambda x: np.sqrt(2 * x), [0.5], [0.5], [1e30])
    assert refits.limit_of_a_lone_amplitude(0) == approx(0.5 - np.log(0.05), rel=1e-3)


def test_which_numbers_count_as_moved():
    old = {"a value": 10.0, "a error": 1.0, "a lower": 8.0, "a upper": np.nan}
    new = {"a value": 10.01, "a error": 1.1, "a lower": 8.01, "a upper": 12.0}
    assert [key for key in old if has_moved(key, old, new)] == ["a error", "a upper"]


def outcomes(number, end="right", **changes):
    ends = {f"p{k} lower": end for k in range(8)}
    return [asdict(Outcome(ends=ends)) | changes] * number


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"refusal": "No.", "ends": {}}, "refused"),
        ({"faults": [("slow", "")], "ends": {}}, "given up"),
        ({"faults": [("unchecked", "")], "ends": {}}, "given up"),
        ({"faults": [("minimum", "")], "end": "about a higher minimum"}, "at a higher minimum"),
        ({"end": "failed, and said so"}, "ends failed"),
        ({"end": "wrong"}, "ends are wrong"),
    ],
)
def test_a_run_fails_if_too_much_of_it_is_unjudged_or_wrong(changes, cause):
    assert why_it_fails(outcomes(399) + outcomes(1, **changes)) == []
    for good in (0, 300):
        assert cause in why_it_fails(outcomes(good) + outcomes(100, **changes))[0]
    assert why_it_fails(outcomes(1, **changes))


def test_a_run_that_judges_nothing_fails():
    assert (
        why_it_fails([]) == why_it_fails(outcomes(9, ends={})) == ["no end was found to be right"]
    )


@needs_xspec
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_bound_on_a_plasma_in_gamma_rays_is_one_that_it_can_have(pha, xspec_files, ui):
    rng = np.random.default_rng([9127, 16])
    rng.random()
    script = "\n".join(cases.draw(rng).lines)
    exec(script, {})
    assert "bound('c1.kT', low=" in script
    assert 10 <= ui.get_par("c1.kT").min <= 64


@pytest.mark.slow
@needs_xspec
def test_a_run_goes_on_where_it_was_and_its_script_gives_its_numbers(pha, tmp_path):
    def sweep(*numbers):
        options = "--unchecked", "--jobs", "1", "--keep", tmp_path, "--only", *numbers
        subprocess.run([sys.executable, "-m", "sweep", *options], cwd=ROOT, check=True)
        return {path.name: path for path in tmp_path.glob("*/*/*.json")}

    first = sweep("1")["0-1.json"]
    text = first.read_text()
    assert sorted(sweep("1", "2")) == ["0-1.json", "0-2.json"]
    assert first.read_text() == text  # with the time that it took

    outcome = json.loads(text)
    printed = python("\n".join([*outcome["script"], "print(ui.calc_stat())"]), cwd=ROOT).stdout
    assert float(printed.split()[-1]) == approx(outcome["numbers"]["statistic"], abs=1e-3)


def test_warnings_that_differ_in_names_and_numbers_are_counted_as_one_kind(recwarn):
    fitter = cg.Chi2GammaFitter(calc_uncertainties=True)
    fitter(Const1D(9, bounds={"amplitude": (9, None)}), [0, 1, 2], [4, 5, 6])
    fitter(Linear1D(bounds={"slope": (1, None)}), [0, 1, 2], [6, 5, 4])
    at_a_bound = [each for each in recwarn if "at its bound" in str(each.message)]
    assert len({str(each.message) for each in at_a_bound}) == 2
    assert len({_kind_of(each) for each in at_a_bound} - {"ChiGammaWarning"}) == 1


def test_a_run_fails_if_too_many_errors_are_wrong():
    right, wrong = (outcomes(1, errors={"p": each}) for each in ("right", "wrong"))
    assert why_it_fails(98 * right + 2 * wrong) == []
    assert why_it_fails(90 * right + 10 * wrong) == ["10 of 100 errors are wrong"]


def test_the_judge_of_errors_gets_past_a_stuck_refit_by_a_witness():
    def residuals(values):
        x, step = values[0], np.round(values[1])
        return np.array([2 * (x - step), step])

    refits = Refits(residuals, np.zeros(2), np.full(2, -9.0), np.full(2, 9.0), [])
    assert "too large" in refits.error(0, 1.0)
    assert refits.error(0, 1.0, [np.array([1.5, 1.5])]) is None
    assert "too large" in refits.error(0, 1.0, [np.array([1.5, 0.0])])
