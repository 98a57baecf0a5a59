import warnings

import numpy as np
import pytest
from pytest import approx
from sherpa.utils.err import SherpaErr

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE, FOUR, python, reference_terms

OURS = "import sherpa_chigamma as cg"
THEIRS = """
import sherpa.ui, sherpa.astro.ui
own = sherpa.ui.utils.Session()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports", [f"{OURS}\n{THEIRS}", f"{THEIRS}\n{OURS}", f"{OURS}; cg.Powell\n{THEIRS}"]
)
def test_any_order_of_imports(imports):
    check = """
for session in (sherpa.ui, sherpa.astro.ui, own, sherpa.astro.ui.utils.Session()):
    for _ in range(2):
        assert "chi2gamma" in session.list_stats() and "powell" in session.list_methods()
        session.set_stat("chi2gamma"), session.set_method("powell")
        print(session.get_stat_name(), session.get_method_name())
        session.clean()
"""
    assert python(imports + check).stdout.count("chi2gamma powell") == 8


def test_the_import_is_silent_and_light():
    heavy = ("sherpa.ui", "sherpa.astro.ui", "astropy.modeling", "matplotlib", "scipy.optimize")
    done = python(f"import sys; {OURS}; print([m for m in {heavy} if m in sys.modules], end='')")
    assert (done.stdout, done.stderr) == ("[]", "")


@pytest.mark.slow
def test_save_and_restore_in_a_new_process(quasar, tmp_path):
    quasar.set_method("powell")
    expected = cg.refine().statval
    quasar.save(str(tmp_path / "session"))
    code = """
        from sherpa.astro import ui
        ui.restore("session")
        print(ui.get_stat_name(), ui.get_method_name(), ui.calc_stat())
    """
    *names, value = python(code, tmp_path).stdout.splitlines()[-1].split()
    assert (names, float(value)) == (["chi2gamma", "powell"], approx(expected))


@pytest.mark.slow
def test_the_script_from_save_all(quasar, tmp_path):
    quasar.set_method("powell")
    quasar.save_all(str(tmp_path / "script.py"))
    code = f"{OURS}; exec(open('script.py').read()); print(get_stat_name(), calc_stat())"
    name, value = python(code, tmp_path).stdout.splitlines()[-1].split()
    assert (name, float(value)) == ("chi2gamma", approx(38.456, abs=1e-3))


@pytest.mark.parametrize("method", ["neldermead", "simplex", "moncar", "powell", "gridsearch"])
def test_every_optimiser_finds_the_weighted_mean(ui, method):
    ui.load_arrays(1, [1, 2, 3, 4], FOUR)
    ui.set_source("const1d.c")
    ui.set_par("c.c0", 3, min=0, max=7.5)
    ui.set_rng(np.random.default_rng(4))
    ui.set_stat("chi2gamma")
    ui.set_method(method)
    ui.fit()
    assert ui.get_fit_results().parvals[0] == approx(1.5, abs=1e-3)


def test_error_estimates_agree_and_cores_change_nothing(quasar):
    quasar.covar()
    quasar.proj()
    found = []
    for cores in (1, 2):
        quasar.set_conf_opt("numcores", cores)
        quasar.conf()
        found.append(quasar.get_conf_results().parmaxes)
    assert found[0] == approx(found[1], rel=1e-6)
    assert quasar.get_covar_results().parmaxes == approx(found[0], rel=0.03)
    assert quasar.get_proj_results().parmaxes == approx(found[0], rel=0.03)


def test_projections_and_flux_samples(quasar):
    gamma, ampl = quasar.get_par("pl.gamma"), quasar.get_par("pl.ampl")
    quasar.int_proj(gamma, nloop=5)
    quasar.reg_proj(gamma, ampl, nloop=(3, 3))
    for found in (quasar.get_int_proj(), quasar.get_reg_proj()):
        assert found.y.min() == approx(38.456, abs=0.1)
        assert found.y.max() > 39.4  # the range is ±1σ or more
    quasar.set_rng(np.random.default_rng(5))
    fluxes = quasar.sample_energy_flux(0.5, 7, num=200, numcores=1)[:, 0]
    assert np.median(fluxes) == approx(quasar.calc_energy_flux(0.5, 7), rel=0.02)


def test_sherpas_plots_have_error_bars_of_root_v(quasar):
    for plot in (quasar.plot_data, quasar.plot_fit, quasar.plot_fit_resid, quasar.plot_bkg):
        plot()
    plotted, data = quasar.get_data_plot(), quasar.get_data()
    s, b = data.apply_filter(data.counts), data.apply_filter(data.get_background().counts)
    a = data.get_background_scale()
    assert plotted.yerr / plotted.y == approx(np.sqrt(s + 1 + a * a * (b + 1)) / (s - a * b))


@pytest.mark.parametrize("how", ["use_errors", "set_staterror"])
def test_given_errors_are_not_used_and_one_warning_says_so(quasar, how):
    if how == "use_errors":
        quasar.load_pha(str(EXAMPLE), use_errors=True)
        quasar.notice(0.5, 7)
        quasar.subtract()
    else:
        quasar.set_staterror(3.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.ChiGammaWarning)
        quasar.fit()
        quasar.covar()
    (warning,) = [each for each in caught if each.category is cg.ChiGammaWarning]
    assert "errors are not used" in str(warning.message)
    assert warning.filename == __file__
    results = quasar.get_fit_results()
    assert (results.statname, results.statval) == ("chi2gamma", approx(38.456, abs=1e-3))


def test_the_q_value_is_questioned_once_and_only_at_low_counts(quasar):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.ChiGammaWarning)
        quasar.fit()
        assert not [each for each in caught if "Q-value" in str(each.message)]
        quasar.ungroup()
        quasar.fit()
        quasar.calc_stat_info()
    assert sum("sherpa_chigamma.goodness()" in str(each.message) for each in caught) == 1


def test_faked_counts_are_seen(quasar):
    before = quasar.calc_stat()
    quasar.set_rng(np.random.default_rng(6))
    quasar.fake_pha(1, quasar.get_arf(), quasar.get_rmf(), 1e5)
    assert quasar.calc_stat() != before
    assert quasar.calc_chisqr() == approx(reference_terms(quasar.get_data(), quasar.get_model()))


def test_a_background_model_adds_its_own_terms(quasar):
    quasar.unsubtract()
    quasar.set_bkg_source("powlaw1d.back")
    quasar.set_par("back.ampl", 1e-5)
    quasar.fit()
    pairs = (quasar.get_data(), quasar.get_model()), (quasar.get_bkg(), quasar.get_bkg_model())
    parts = [reference_terms(*pair).sum() for pair in pairs]
    assert [each.statval for each in quasar.get_stat_info()] == approx([*parts, sum(parts)])
    assert len(cg.calibrated_errors().errors) == 4


def test_sigmarej_is_refused(quasar):
    quasar.set_iter_method("sigmarej")
    with pytest.raises(SherpaErr, match="requires a deviates array"):
        quasar.fit()


def test_a_private_name_that_has_moved_gives_a_clear_message(quasar, monkeypatch):
    from sherpa.ui.utils import Session

    monkeypatch.delattr(Session, "_get_fit")
    with pytest.raises(RuntimeError, match=r"Sherpa 4.* has no Session._get_fit.*Upgrade"):
        cg.goodness()
