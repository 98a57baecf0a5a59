"""Every example, and every snippet of the manual, runs."""

import argparse
import codeop
import inspect
import os
import re
import runpy
import shlex
import shutil
import sys
from glob import glob
from importlib import import_module
from itertools import pairwise

import numpy as np
import pytest
import yaml

import sherpa_chigamma as cg
from sherpa_chigamma.cli.arguments import parser
from tests.helpers import ROOT, has_drawn, needs_xspec

EXAMPLES = ROOT / "docs" / "examples.md"  # whose commands need the files that its Python writes
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {EXAMPLES})]
ON_REAL_COUNTS = "germanium_peak.py", "fluorescence_decay.py"
# The manual's long commands are checked as written, and run on a smaller scale.
SMALLER = {"compare": ["--sims", "4"]}
# The paper's experiment by a grid search over 100,000 spectra: Neyman's χ² and χ²_γ, at 100 and
# at 1,000 counts. Each row has the slope's ratio and its deviation, and then the total's.
REFERENCE = np.array(
    [
        [1.1046, 0.1302, 0.9077, 0.1247],
        [0.9952, 0.1289, 1.021, 0.1326],
        [1.0184, 0.0375, 0.9858, 0.0387],
        [0.9987, 0.0355, 1.0019, 0.0385],
    ]
)


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def words_and_numbers(line):
    number = r"(?<![\w.])\d+(?:\.\d+)?(?:e[+-]\d+)?"
    return re.sub(f"{number}|[ -]", "", line), [float(each) for each in re.findall(number, line)]


def assert_outputs_are_real(page, language, out):
    """Each line of each block of text that follows code in this language was printed."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    shown = [
        text for (code, _), (kind, text) in pairwise(blocks) if (code, kind) == (language, "text")
    ]
    printed = [words_and_numbers(line) for line in out.splitlines()]
    for line in filter(None, "".join(shown).splitlines()):
        words, numbers = words_and_numbers(line)
        assert (words, pytest.approx(numbers, rel=0.01, abs=0)) in printed, line


def skip_without_xspec(page):
    if "tbabs" in page.read_text(encoding="utf-8") and needs_xspec.args[0]:
        pytest.skip(needs_xspec.kwargs["reason"])


def output_of(example, arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [example, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
    return capsys.readouterr().out


def test_the_germanium_example(counts_files, folder, monkeypatch, capsys, figures):
    with pytest.warns(cg.ChiGammaWarning, match="best_fit"):
        out = output_of(ON_REAL_COUNTS[0], counts_files.glob("*.Spe"), monkeypatch, capsys)
    assert "The peak at 661.66 keV holds 530 counts (442 to 622, at 90%)" in out
    assert has_drawn(figures, "germanium.png", "Gaussian1D 0")


@pytest.mark.filterwarnings("ignore:The fit may be unsuccessful", "ignore:.* error of amplitude_2")
def test_the_fluorescence_example(counts_files, folder, monkeypatch, capsys, figures):
    files = counts_files / "Atto550_DNA.txt", counts_files / "irf.txt"
    with pytest.warns(cg.ChiGammaWarning, match="may not describe the data"):
        out = output_of(ON_REAL_COUNTS[1], files, monkeypatch, capsys)
    found = np.array(re.findall(r"lifetime_\d = (\S+) ± (\S+)", out), dtype=float)
    (short, error), (long, _) = sorted(found.tolist())
    assert (short, long) == pytest.approx((1.547, 4.205), abs=0.002)
    assert error == pytest.approx(0.025, rel=0.2)
    assert has_drawn(figures, "decay.png", "Decay 1")


@pytest.mark.parametrize(
    "script",
    [each for each in sorted(ROOT.glob("examples/*.py")) if each.name not in ON_REAL_COUNTS],
    ids=lambda path: path.name,
)
def test_examples(script, folder, ui, capsys, monkeypatch, figures):
    out = output_of(script.name, ["12"] * ("experiment" in script.name), monkeypatch, capsys)
    if script.name == "fit_3c273.py":
        assert "gamma 1.9275, χ²_γ 38.456 on 42 bins" in out
        assert has_drawn(figures, "3c273.png", "Model")
    elif script.name == "posterior.py":
        slope = re.search(r"pl.gamma = (\S+) ± (\S+)", out).groups()
        assert list(map(float, slope)) == pytest.approx([1.895, 0.059], abs=0.008)
        assert has_drawn(figures, "posterior.png", "Photon index")
    elif script.name == "paper_experiment.py":
        rows = [line.split() for line in out.splitlines()[1:]]
        assert len(rows) == 16
        ratios = np.array([row[4:] for row in rows], dtype=float).reshape(4, 4, 2)
        assert np.ptp(ratios, axis=1).max() < 2e-3  # the four ways agree
        assert (np.abs(ratios[:, 0] - REFERENCE[:, ::2]) < 4 * REFERENCE[:, 1::2] / 12**0.5).all()
        lost = (ratios[1::2, 0, 1] - ratios[::2, 0, 1]) * [100, 1000]  # on the same spectra
        assert lost == pytest.approx(np.diff(REFERENCE[:, 2])[::2] * [100, 1000], abs=2.5)
    else:
        found = re.findall(r"(\S+) ± (\S+) \(truth (\S+)\)", out)
        value, error, truth = np.array(found, dtype=float).T
        assert (np.abs(value - truth) < 3 * error).all()
        assert (error < 0.3 * truth).all()


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "python")], ids=lambda p: p.name)
def test_python_snippets_run_and_print_what_their_comments_say(page, folder, ui, capsys):
    skip_without_xspec(page)
    names, out = {}, ""
    for code in snippets(page, "python"):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.M):
            assert promised in printed
        out += printed
    assert_outputs_are_real(page, "python", out)


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "sh")], ids=lambda p: p.name)
def test_shell_snippets(page, folder, chigamma, monkeypatch):
    skip_without_xspec(page)
    (folder / "spectra").mkdir()
    for path in folder.glob("3c273*"):
        shutil.copyfile(path, folder / "spectra" / path.name)
    os.remove("spectra/3c273_bg.pi")
    (folder / "sample.csv").write_text("".join(snippets(page, "none")))
    makefile = (ROOT / "Makefile").read_text()
    out = ""
    for line in "".join(snippets(page, "sh")).splitlines():
        match shlex.split(line, comments=True):
            case ["chigamma", *words]:
                parser().parse_args(words)
                words = [str(p) for w in words for p in (folder.glob(w) if "/*" in w else [w])]
                if words[0] != "reproduce":  # which has a test of its own
                    result = chigamma(*words, *SMALLER.get(words[0], []))
                    assert result.status == 0, line
                    out += result.out
            case ["make", target, *_]:
                assert f"\n{target}:" in makefile
            case [_, "-m", module, *words] if module.startswith("benchmarks"):
                assert_takes_these_arguments(module, words, monkeypatch)
            case words:
                assert words[0] in ("pip", "export", "dask", ".venv/bin/python", "source"), line
    assert_outputs_are_real(page, "sh", out)


def assert_takes_these_arguments(name, words, monkeypatch):
    """A benchmark is stopped as soon as it has read its command line, if it reads one."""

    class Read(Exception):
        pass

    def read(parser):
        assert not parser.parse_known_args(words)[1], f"{name} does not take {words}"
        raise Read

    module = import_module(name)
    assert callable(module.main)
    if "parse_args()" in inspect.getsource(module):
        with monkeypatch.context() as patch, pytest.raises(Read):  # noqa: PT012
            patch.setattr(argparse.ArgumentParser, "parse_args", read)
            module.main()
    else:
        assert words == []


@pytest.mark.parametrize("page", [*PAGES, EXAMPLES], ids=lambda page: page.name)
def test_python_snippets_can_be_pasted_at_the_prompt(page):
    """There a block ends at an empty line, and only there."""
    for code in snippets(page, "python"):
        typed = ""
        for line in code.splitlines():
            is_whole = codeop.compile_command(typed + line, page.name)
            typed = "" if is_whole else f"{typed}{line}\n"
        assert codeop.compile_command(typed, page.name)


@needs_xspec
def test_the_worked_examples(folder, ui, chigamma, capfd):
    names, out = {}, {"python": "", "sh": ""}
    text = EXAMPLES.read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(code, EXAMPLES.name, "exec"), names)
            out[language] += capfd.readouterr().out
        else:
            words = [p for w in shlex.split(code)[1:] for p in (sorted(glob(w)) or [w])]
            result = chigamma(*words)
            assert result.status == 0, result.err
            out[language] += result.out
    for language, printed in out.items():
        assert_outputs_are_real(EXAMPLES, language, printed)
    assert r"$kT_\mathrm{in}$" in (folder / "fit.tex").read_text()


@pytest.mark.parametrize("page", [*PAGES, EXAMPLES], ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_picture_of_the_bias_shows_what_its_caption_says(folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "bias.png"])
    axes = runpy.run_path(str(ROOT / "docs" / "bias.py"), run_name="__main__")["axes"]
    ours, _, usual, _ = (each.get_ydata() for each in axes.lines)
    assert (ours.min(), ours.max(), usual.min()) == pytest.approx((1, 1, 0.68), abs=0.005)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == cg.__version__


def test_every_public_name_is_shown_as_code_and_has_each_argument_described():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.S))
    for name in set(cg.__all__) - {"__version__"}:
        public = getattr(cg, name)
        assert public.__doc__
        assert re.search(rf"\b{name}\b", code), name
        if inspect.isfunction(public):
            described = " ".join(re.findall(r"(?m)^([*\w, ]+?)(?: : .*)?$", inspect.getdoc(public)))
            for argument in inspect.signature(public).parameters:
                assert re.search(rf"\b{argument}\b", described), (name, argument)
