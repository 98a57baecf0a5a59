"""XSPEC's models in a session: those of the extra, or Sherpa's own."""

import ast
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sherpa
from pytest import approx
from sherpa.utils.err import ArgumentErr

import sherpa_chigamma as cg
from sherpa_chigamma.xspec import library as xspec_library
from tests.helpers import EXAMPLE, HAS_OWN_XSPEC, needs_xspec, of_the_extra, python

pytestmark = needs_xspec
EDGES = np.geomspace(0.3, 10, 301)
LO, HI = EDGES[:-1], EDGES[1:]


@pytest.fixture
def xs(ui):
    cg.add_xspec_models("angr")
    yield ui
    ui.set_xsabund("angr"), ui.set_xsxsect("vern")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("xstbabs", [0.53278, 0.84050, 0.97122]), ("xswabs", [0.47922, 0.78490, 0.95790])],
)
def test_transmission(xs, kind, expected):
    model, energies = getattr(xs, kind).gal, np.array([0.5, 1, 2])
    model.nH = 0.1
    model(energies - 5e-5, energies + 5e-5)  # nothing may be kept of the old abundances
    xs.set_xsabund("wilm")
    if HAS_OWN_XSPEC:  # whose own cache does not see that
        model.cache_clear()
    assert model(energies - 5e-5, energies + 5e-5) == approx(expected, abs=2e-5)


def test_the_parameters_are_those_in_sherpas_own_source(xs):
    tree = ast.parse((Path(sherpa.__file__).parent / "astro/xspec/__init__.py").read_text())
    classes = {each.name: each for each in tree.body if isinstance(each, ast.ClassDef)}
    for kind in xspec_library.OFFERED:
        model = getattr(xs, f"xs{kind}").part
        calls = [n for n in ast.walk(classes[type(model).__name__]) if isinstance(n, ast.Call)]
        calls = [each for each in calls if getattr(each.func, "id", "") == "XSParameter"]
        assert calls
        for call in calls:
            if call.args[1].value == "pivotE":  # a scale, which has no limits
                assert (model.pivotE.val, model.pivotE.alwaysfrozen) == (1, True)
                continue
            name, value, _, _, *hard = map(ast.literal_eval, call.args[1:])
            named = {each.arg: ast.unparse(each.value) for each in call.keywords}
            hard = hard or [float(named["hard_min"]), float(named["hard_max"])]
            ours = getattr(model, name)
            assert [ours.val, ours.min, ours.max] == [value, *hard], (kind, name)
            assert ours.frozen == (named.get("frozen") == "True")
        assert 0 < model(LO, HI).sum() < np.inf


@of_the_extra
@pytest.mark.parametrize("kind", ["tbabs", "ztbabs", "phabs", "zphabs", "pcfabs", "zpcfabs"])
@pytest.mark.parametrize("column", [0.003, 30])
def test_the_kept_opacity_gives_what_the_library_does(xs, kind, column):
    model = getattr(xs, f"xs{kind}").gal
    model.nH = column
    if kind.startswith("z"):
        model.redshift = 0.4
    if "pcf" in kind:
        model.CvrFract = 0.8
    values = [each.val for each in model.pars]
    direct = xspec_library.evaluate(kind, values, EDGES, xspec_library.Tables())
    assert model(LO, HI) == approx(direct, rel=1e-4, abs=1e-25)


@of_the_extra
def test_grids_with_gaps_or_in_wavelength(xs):
    model = xs.xspowerlaw.pl
    model.PhoIndex, model.norm = 2, 3
    keep = np.arange(300) % 7 > 1
    assert model(LO[keep], HI[keep]) == approx(3 * (1 / LO - 1 / HI)[keep])
    assert model(12.39841874 / HI, 12.39841874 / LO) == approx(3 * (1 / LO - 1 / HI))
    for grid in ((LO,), (LO, HI + 1)):
        with pytest.raises(ValueError, match="need"):
            model(*grid)


def test_a_fit_in_wavelength_is_the_fit_in_energy(xs, quasar):
    quasar.set_source("xstbabs.gal * powlaw1d.pl")
    quasar.fit()
    assert quasar.get_fit_results().parvals[:2] == approx([0.03554, 2.0169], rel=2e-3)
    quasar.set_source("xstbabs.gal * xspowerlaw.xpl")
    quasar.set_analysis("wavelength")
    quasar.fit()
    assert quasar.calc_stat() == approx(37.4225, abs=2e-3)


@of_the_extra
def test_threads_take_turns(xs):
    def transmitted(k):
        return xspec_library.evaluate("tbabs", [1.0], EDGES[k % 3 :], xspec_library.Tables())[-1]

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(transmitted, range(40)))) == 1


@of_the_extra
def test_what_is_not_there_is_refused(xs):
    with pytest.raises(ValueError, match=r"apec is not among.*CIAO"):
        xs.xsapec.hot  # noqa: B018
    with pytest.raises(ValueError, match=r"apec is not among.*it needs data files"):
        xs.xsapec.hot  # noqa: B018
    with pytest.raises(ValueError, match=r"cflux is not among.*it acts on another model"):
        xs.xscflux.whole  # noqa: B018
    with pytest.raises(ValueError, match=r"diskpbb is not among.*it has not been tested"):
        xs.xsdiskpbb.disk  # noqa: B018
    with pytest.raises(ArgumentErr, match="mekal is not among"):
        xs.set_source("xsmekal.hot")
    with pytest.raises(ValueError, match=r"Unknown abundances 'willm'.*wilm"):
        cg.add_xspec_models("willm")


@of_the_extra
def test_adding_the_models_after_a_restore_does_not_change_abundances_in_silence(xs):
    xs.set_xsabund("wilm")
    pickle.loads(pickle.dumps(xs.xstbabs.gal))
    with pytest.warns(cg.ChiGammaWarning, match="fitted with the abundances wilm"):
        cg.add_xspec_models()


def test_a_second_call_does_not_put_the_abundances_back_in_silence(xs):
    cg.add_xspec_models(abund="wilm")
    with pytest.warns(cg.ChiGammaWarning, match="were wilm, and are now back to angr"):
        cg.add_xspec_models()
    assert xs.get_xsabund() == "angr"
    cg.add_xspec_models(abund="wilm")
    cg.add_xspec_models(abund="angr")  # which is asked for, and draws no warning


@of_the_extra
def test_a_ciao_script_prints_nothing_and_is_restored_in_a_new_process(tmp_path):
    start = """
        import logging, os
        logging.getLogger("sherpa").disabled = True
        logging.disable()
        os.environ["HEADAS"] = "/no/such/folder"
        from sherpa.astro.ui import *
    """
    first = f"""
        import sherpa_chigamma as cg
        cg.add_xspec_models()
        set_xsabund("wilm")
        load_pha({str(EXAMPLE)!r}); notice(0.5, 7); subtract()
        set_source(xstbabs.gal * xspowerlaw.pl); set_stat("chi2gamma"); fit()
        for other in xswabs.a, xsphabs.b, xsnthcomp.c, xsbremss.d:
            other([1, 2], [2, 3])
        save("session")
        assert os.environ["HEADAS"] == "/no/such/folder"
    """
    done = python(start + first, tmp_path)
    assert done.stdout + done.stderr == ""
    again = python(start + "    restore('session'); print(calc_stat())", tmp_path)
    assert again.stderr == ""
    assert float(again.stdout) == approx(37.1301, abs=1e-3)
