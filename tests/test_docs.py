"""Every snippet of the manual runs, and prints what the manual says."""

import argparse
import codeop
import inspect
import os
import re
import runpy
import shlex
import shutil
import sys
from importlib import import_module
from itertools import pairwise

import pytest
import yaml

import sherpa_chigamma as cg
from sherpa_chigamma.cli.arguments import parser
from tests.helpers import ROOT, needs_xspec

README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
# The manual's long commands are checked as written, and run on a smaller scale.
SMALLER = {"compare": ["--sims", "4"]}


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    """The pages with such code. The README and the basic pages are among the quick tests."""
    first = "README.md", "paper.md", "counts.md", "fitting.md"
    return [
        pytest.param(page, id=page.name, marks=[] if page.name in first else [pytest.mark.slow])
        for page in PAGES
        if snippets(page, language)
    ]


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


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_snippets_run_and_print_what_their_comments_say(page, folder, ui, capsys):
    skip_without_xspec(page)
    if page == README:  # whose reader has no files yet
        for path in folder.iterdir():
            path.unlink()
    names, out = {}, ""
    for code in snippets(page, "python"):
        exec(compile(code, page.name, "exec"), {} if page == README else names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.M):
            assert promised in printed
        out += printed
    assert_outputs_are_real(page, "python", out)


@pytest.mark.parametrize("page", pages_with("sh"))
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
    """A benchmark is stopped as soon as it has read its command line."""

    class Read(Exception):
        pass

    def read(parser):
        assert not parser.parse_known_args(words)[1], f"{name} does not take {words}"
        raise Read

    main = import_module(name).main
    with monkeypatch.context() as patch:
        patch.setattr(argparse.ArgumentParser, "parse_args", read)
        with pytest.raises(Read):
            main()


@pytest.mark.slow
def test_a_benchmark_finds_the_loss_of_the_usual_fitter(tmp_path, monkeypatch, capsys):
    """A star of 200 counts scatters by 8%, so a median of 20 is good to 2%."""
    monkeypatch.setattr(sys, "argv", ["", "--sims=20", "--jobs=1", f"--keep={tmp_path}"])
    import_module("benchmarks.photometry").main()
    row = re.search(r"(?m)^\| 200 \| 1 \|(.*)\|$", capsys.readouterr().out)[1]
    *ours, usual = map(float, row.split("|"))
    assert ours == pytest.approx([0] * len(ours), abs=8)
    assert usual < -10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_snippets_can_be_pasted_at_the_prompt(page):
    """There a block ends at an empty line, and only there."""
    for code in snippets(page, "python"):
        typed = ""
        for line in code.splitlines():
            is_whole = codeop.compile_command(typed + line, page.name)
            typed = "" if is_whole else f"{typed}{line}\n"
        assert codeop.compile_command(typed, page.name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_to_their_headings(page):
    for link, place in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if place:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert place in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_leads_to_every_page():
    contents = README.read_text("utf-8").partition("## The manual")[2]
    assert sorted(re.findall(r"\(docs/(.*?)\)", contents)) == [each.name for each in PAGES[1:]]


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
