"""One cause gives one message, and the manual lists each."""

import ast
import pickle
import re
import shutil
import warnings

import pytest

import sherpa_chigamma as cg
from sherpa_chigamma.core import remedies
from sherpa_chigamma.core.messages import Message
from sherpa_chigamma.inference.estimates import each_note_once
from sherpa_chigamma.jobs.flags import in_flags
from tests.helpers import ROOT, needs_xspec

SOURCES = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("sherpa_chigamma/**/*.py")}
PAGE = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
QUOTED = [
    words
    for row in re.findall(r"(?m)^\| ([^|]*) \|", PAGE)
    for words in re.findall(r'"(.+?)"', row)
]


def texts(node):
    """The stretches of fixed text in some code."""
    constants = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return [each for each in constants if isinstance(each, str)]


def test_the_page_of_warnings_is_complete():
    """A warning that is put together elsewhere has no words of its own here."""
    missing = []
    for path, source in SOURCES.items():
        calls = (each for each in ast.walk(ast.parse(source)) if isinstance(each, ast.Call))
        for call in calls:
            name = ast.unparse(call.func)
            is_a_remark = name.endswith("remarks.append") and path.name != "counting.py"  # notes
            if name in ("warn", "self._say") or is_a_remark:
                own = [text for each in call.args[name == "warn" :] for text in texts(each)]
                has_words = any(len(each.split()) > 4 for each in own)
                if has_words and not any(words in each for words in QUOTED for each in own):
                    missing.append(f"{path.name}:{call.lineno}")
    assert not missing


def test_the_page_lists_no_warning_that_is_gone():
    known = "\n".join(each for source in SOURCES.values() for each in texts(ast.parse(source)))
    assert len(QUOTED) > 80
    assert [words for words in QUOTED if words not in known] == []


@pytest.mark.parametrize("stat", ["chi2gamma", "chi2lambda"])
def test_a_good_fit_of_an_ordinary_spectrum_has_no_warning(folder, fit_json, stat):
    assert fit_json("3c273.pi", "--ungroup", "--stat", stat)["warnings"] == []


@needs_xspec
@pytest.mark.parametrize("energy", [7.6, 20])
def test_a_line_outside_the_band_is_one_warning(folder, fit_json, energy):
    line = "--model", "po+gaussian", "--set", f"LineE={energy}", "--bound", "LineE=7.5:30"
    (warning,) = fit_json("3c273.pi", "--ungroup", *line)["warnings"]
    assert warning.startswith("gaussian.LineE is not inside the fitted band")


def test_a_component_of_0_is_one_warning_and_its_width_says_why(quasar):
    quasar.set_stat("chi2lambda")
    quasar.set_source("pl + normgauss1d.line")
    quasar.set_par("line.pos", 5.45, min=5.4, max=5.5)
    quasar.set_par("line.fwhm", 0.1, frozen=True), quasar.set_par("line.ampl", 0, min=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cg.best_fit()
        (warning,) = caught
        note = cg.equivalent_width("line").note
    assert "is at its bound, so it has no error. Take intervals()" in str(warning.message)
    assert "It has no 1σ error, as line.ampl is at its bound." in note


def test_a_joint_fit_gives_a_warning_once_for_all_its_files(folder, fit_json):
    copies = [shutil.copyfile("3c273.pi", f"{k}.pi") for k in range(8)]
    (warning,) = fit_json("3c273.pi", *copies, "--joint")["warnings"]
    assert warning.startswith("0.pi, 1.pi, 2.pi, 3.pi, 4.pi and 3 more: It shares its background")


def test_all_the_errors_that_do_not_hold_are_one_warning(quasar):
    quasar.set_source("scale1d.k * pl")
    quasar.set_par("pl.gamma", 1.5, max=1.5)
    with pytest.warns(cg.ChiGammaWarning) as caught:
        cg.best_fit()
    (message,) = (str(each.message) for each in caught if "no error" in str(each.message))
    assert message.startswith("pl.gamma is at its bound, so it has no error. Each of k.c0 and pl.")
    assert message.count("Take intervals()") == 1


def test_notes_on_the_same_quantities_share_a_line():
    notes = {"a": Message("It is wide.", "It is odd."), "b": "It is low.", "c": "It is low."}
    assert each_note_once(notes) == ["a: It is wide. It is odd.", "b, c: It is low."]


def test_a_warning_has_a_kind_and_fields_that_survive_a_pickle(quasar):
    quasar.set_source("const1d.flat")
    with pytest.warns(cg.ChiGammaWarning, match="may not describe") as caught:
        cg.best_fit()
    message = pickle.loads(pickle.dumps(caught[-1].message)).args[0]
    assert (message.kind, message.fields["pvalue"]) == (
        "poor fit",
        pytest.approx(cg.goodness().pvalue, rel=1e-9, abs=0),
    )


def test_the_command_rewords_a_remedy_and_never_a_users_own_text():
    name = "a minimum of 3, Give one with rmf=."
    bound = Message("kT a minimum of 3,", kind="bound", name="kT", side="minimum", value=3.0)
    message = Message(f"{name}:", Message("give", bound, remedies.GIVE_RMF))
    assert in_flags(message) == f"{name}: give --bound kT=3: Give one with --rmf."
