"""The intervals of chosen quantities, in both frameworks and from the command."""

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Exponential1D
from astropy.table import Table
from pytest import approx
from scipy import optimize, special

import sherpa_chigamma as cg
from harness.many_spectra import load_session, write_spectra
from tests.helpers import needs_xspec

LEVEL = 2.7055
QUASAR = "fit", "3c273.pi", "--energy", "0.5:7", "--ungroup"


def ends(estimate):
    return estimate.lower, estimate.upper


@pytest.fixture(scope="module")
def decays():
    t = np.arange(100.0)
    counts = np.random.default_rng(0).poisson(200 * np.exp(-t / 3) + 30 * np.exp(-t / 20) + 1)
    fitter = cg.PoissonFitter("lambda")
    start = Exponential1D(200, -3) + Exponential1D(30, -20) + Const1D(1)
    return fitter, fitter(start, t, counts), t, counts


@pytest.mark.slow
def test_each_end_of_two_decays_is_where_scipy_finds_the_level(decays):
    fitter, fitted, t, counts = decays

    def least(k, value):
        def statistic(free):
            p = np.insert(free, k, value)
            mean = p[0] * np.exp(t / p[1]) + p[2] * np.exp(t / p[3]) + p[4]
            return 2 * special.kl_div(counts, np.maximum(mean, 1e-9)).sum()

        return optimize.minimize(statistic, np.delete(fitted.parameters, k)).fun

    for k, (name, whole) in enumerate(fitter.intervals().items()):
        (alone,) = fitter.intervals(only=name).values()
        assert ends(alone) == approx(ends(whole), abs=2e-3 * np.ptp(ends(whole)))
        rises = [least(k, end) - fitter.fit_info.statval for end in ends(alone)]
        assert rises == approx([LEVEL] * 2, abs=0.02)


def test_names_parameters_and_functions_can_be_chosen(decays):
    fitter, fitted, *_ = decays
    of = {"ratio": lambda model: model.tau_1 / model.tau_0, "unused": lambda model: model.tau_0 * 2}
    assert list(cg.intervals(fitter, of=of, only=["ratio", fitted.tau_1])) == ["tau_1", "ratio"]
    assert list(fitter.intervals(only=fitted.tau_0)) == ["tau_0"]


@pytest.mark.parametrize(
    ("only", "cause"),
    [
        ("tau", "tau is not in the fitted model.*amplitude_0, tau_0.*functions in of are twice"),
        ([], "only is empty. Choose from amplitude_0, tau_0, .*twice"),
        (3, "Give a parameter's name"),
    ],
)
def test_what_is_not_there_is_refused_with_what_is(decays, only, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        decays[0].intervals(of={"twice": lambda model: 2 * model.tau_0}, only=only)


def test_a_session_takes_a_parameter_or_its_name_in_any_case(session):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    whole = cg.intervals()["pl.gamma"]
    for only in (session.get_par("pl.gamma"), "PL.Gamma", ("pl.gamma", "pl.gamma")):
        (alone,) = cg.intervals(only=only).values()
        assert (alone.name, ends(alone)) == ("pl.gamma", approx(ends(whole), rel=1e-4))
    with pytest.raises(ValueError, match=r"pl.ref is frozen"):
        cg.intervals(only="pl.ref")


@pytest.mark.slow
@needs_xspec
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_tied_index_is_where_sherpas_own_refits_find_the_level(ui, xs, tmp_path):
    files = [str(tmp_path / each) for each in write_spectra(tmp_path, 4)]
    load_session(files, "xstbabs.g{0} * powlaw1d.p{0}")
    for k in range(2, 5):
        ui.link(f"p{k}.gamma", ui.get_par("p1.gamma"))
    least = cg.best_fit().statval
    (found,) = cg.intervals(only="p1.gamma").values()
    for end in ends(found):
        ui.set_par("p1.gamma", end, frozen=True)
        ui.fit()
        assert ui.calc_stat() - least == approx(LEVEL, abs=0.05)


def test_the_command_gives_no_ends_for_the_others(folder, chigamma):
    (whole,) = chigamma(*QUASAR, "--confidence", 90, "--json").records
    (some,) = chigamma(*QUASAR, "--only", "Gamma, flux", "--json", "--table", "out.ecsv").records
    assert some["confidence"] == 90
    for key in ("lower", "upper"):
        assert some["flux"][key] == approx(whole["flux"][key], rel=1e-3, abs=0)
        assert some["parameters"][0][key] == approx(whole["parameters"][0][key], rel=1e-3)
    assert set(some["parameters"][1]) == {"name", "value", "error"}  # null would be an open end
    columns = Table.read("out.ecsv").colnames
    assert {"powlaw1d_gamma_lower", "flux_upper", "powlaw1d_ampl_error"} <= set(columns)
    assert "powlaw1d_ampl_lower" not in columns
    lines = chigamma(*QUASAR, "--only", "gamma").out.splitlines()
    assert [
        " to " in each
        for each in lines
        if each.strip().startswith("powlaw1d.g") or "powlaw1d.ampl" in each
    ] == [True, False]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--only", "gama"), "no 'gama'. Choose from powlaw1d.gamma, powlaw1d.ampl, flux"),
        (("--only", "ref"), "powlaw1d.ref is frozen"),
        (("--only", "luminosity"), "needs --redshift or --distance"),
        (("--only", "flux", "--stat", "chi2gamma"), "--only needs chi2lambda"),
    ],
)
def test_the_command_refuses_what_it_cannot_give(folder, refusal, flags, cause):
    assert cause in refusal(*QUASAR, *flags, status=2)
