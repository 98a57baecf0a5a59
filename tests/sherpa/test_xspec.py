"""XSPEC's models in a session: those of the extra, or Sherpa's own."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from sherpa.utils.err import ArgumentErr, ParameterErr

import sherpa_chigamma as cg
from sherpa_chigamma.xspec import library as xspec_library
from tests.helpers import EXAMPLE, HAS_OWN_XSPEC, needs_xspec, of_the_extra, python

pytestmark = needs_xspec
EDGES = np.geomspace(0.3, 10, 301)
LO, HI = EDGES[:-1], EDGES[1:]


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


@pytest.mark.filterwarnings("ignore:Parameter name .* is deprecated")
def test_hard_limits_move_and_old_names_work(xs):
    reflection, line = xs.xspexrav.reflection, xs.xsgabs.line
    with pytest.raises(ParameterErr, match="minimum of 0"):
        reflection.rel_refl = -1
    direct = reflection(LO, HI)
    reflection.rel_refl = 1
    both = reflection(LO, HI)
    reflection.rel_refl.hard_min = -1
    reflection.rel_refl = -1  # which asks for the reflected part alone
    assert reflection(LO, HI) == approx(both - direct, abs=1e-5 * direct.max())
    reflection.rel_refl.set(hard_max=3, val=2)
    assert (reflection.rel_refl.min, reflection.rel_refl.max) == (-1, 3)
    script = io.StringIO()
    xs.save_all(script)
    assert "reflection.rel_refl.hard_min    = -1.0" in script.getvalue()
    line.Tau = 0.25
    assert (line.Strength.val, xs.xsredden.dust.EBV.name) == (0.25, "E_BmV")


@pytest.mark.slow
@of_the_extra
def test_every_model_that_needs_no_files_has_values():
    done = python("""
        import numpy as np
        from sherpa_chigamma.xspec.catalogue import model_class
        from sherpa_chigamma.xspec.offered import OFFERED

        edges = np.geomspace(0.2, 20, 61)
        for kind in (each for each in OFFERED if not OFFERED[each].files):
            print("sum", kind, model_class(kind)()(edges[:-1], edges[1:]).sum())
    """)
    sums = [float(line.split()[2]) for line in done.stdout.splitlines() if line.startswith("sum")]
    assert len(sums) > 120
    assert all(0 < each < np.inf for each in sums)


def test_a_line_in_angstroms_is_sought_in_the_band(xs, quasar):
    quasar.ungroup(), quasar.unsubtract(), quasar.set_stat("chi2lambda")
    quasar.set_source("pl + xsagauss.line")
    line = quasar.get_model_component("line")
    line.Sigma.set(val=0.1, frozen=True)
    line.LineE, line.norm = 15, 1e-4
    quasar.get_data().counts = np.random.default_rng(0).poisson(
        quasar.get_data().eval_model(quasar.get_model())
    )
    quasar.get_source().thawedpars = [1, 1, 10, 1]  # the defaults
    cg.best_fit()
    assert line.LineE.val == approx(15, abs=0.05)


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
    with pytest.raises(ValueError, match=r"laor is not among.*it needs data files.*CIAO"):
        xs.xslaor.line  # noqa: B018
    with pytest.raises(ValueError, match=r"cflux is not among.*it acts on another model"):
        xs.xscflux.whole  # noqa: B018
    with pytest.raises(ArgumentErr, match="meka is not among"):
        xs.set_source("xsmeka.hot")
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


@pytest.mark.slow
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
