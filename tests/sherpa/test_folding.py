"""The model through one matrix is Sherpa's own model, and what is no matrix goes Sherpa's way."""

import numpy as np
import pytest
from pytest import approx
from sherpa.astro.models import JDPileup
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import (
    ArithmeticModel,
    Gauss1D,
    Parameter,
    PowLaw1D,
    Scale1D,
    SimulFitModel,
    TableModel,
)

import sherpa_chigamma as cg
from harness.calorimeter import calorimeter
from sherpa_chigamma.sherpa.datasets import members
from sherpa_chigamma.sherpa.prediction import matching_fold, model_function, prepared
from tests.helpers import EXAMPLE, needs_xspec

pytestmark = pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")

FILES = {
    "9774.pi": {},
    "obs1.pi": {},
    "source.pi": {"rmf": "source.rmf", "arf": "source.arf"},
    "s0_mar24_bin.pha": {},
    "pn_pi_src_bin10.ds": {"rmf": "epn_ff20_dY9.rmf"},
    "target_sr.pha": {"rmf": "swxpc0to12s6_20130101v014.rmf.gz", "arf": "target_sr.arf"},
    "bn090217206_n6_srcspectra.pha": {"rmf": "bn090217206_n6_weightedrsp.rsp"},
}


def with_a_line():
    line = Gauss1D()
    line.pos, line.fwhm = 3.0, 1.0
    return PowLaw1D() + 0.5 * line


def fit_of(data, source):
    return Fit(data, data.get_full_response()(source), cg.Chi2Lambda())


def assert_agrees(fit, folded=True):
    """At the start and at other points, one at a time and together, and nothing is moved."""
    pairs = members(fit.data, fit.model)
    assert [matching_fold(*each) is not None for each in pairs] == [folded] * len(pairs)
    start = np.array(fit.model.thawedpars)
    points = start * np.random.default_rng(0).uniform(0.8, 1.2, (3, start.size))
    with prepared(fit):
        predict = model_function(fit)
        together, alone = predict(points), [predict(each) for each in points]
    assert fit.model.thawedpars == start.tolist()
    for point, first, second in zip(points, together, alone, strict=True):
        fit.model.thawedpars = point
        expected = np.concatenate([data.eval_model_to_fit(model) for data, model in pairs])
        assert expected.any()
        assert first == approx(expected, rel=1e-9)
        assert second == approx(expected, rel=1e-9)


@pytest.fixture
def quasar():
    data = cg.read_spectrum(EXAMPLE)
    data.notice(0.5, 7)
    return data


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_response(pha, name):
    row = {"row": 1} if name.startswith("bn") else {}
    data = cg.read_spectrum(pha / name, **{k: pha / v for k, v in FILES[name].items()}, **row)
    assert_agrees(fit_of(data, with_a_line()))
    data.ungroup()
    data.notice(0.6, 30)
    data.ignore(1.5, 2.2)
    assert_agrees(fit_of(data, with_a_line()))
    data.group_width(7)
    assert_agrees(fit_of(data, with_a_line()))


def test_a_grating_with_only_an_arf(ui, pha):
    ui.load_pha(str(pha / "3c120_meg_1.pha.gz"))
    ui.load_arf(str(pha / "3c120_meg_1.arf.gz"))
    ui.set_analysis("wave")
    ui.notice(2, 20)
    assert_agrees(fit_of(ui.get_data(), with_a_line()))


def test_bad_channels_and_areascal(quasar):
    quasar.areascal = np.linspace(0.5, 1.5, quasar.size)
    quasar.quality = 5 * (np.arange(quasar.size) % 9 == 4)
    quasar.ignore_bad()
    quasar.notice(0.5, 7)
    assert_agrees(fit_of(quasar, with_a_line()))


def test_wavelengths(quasar):
    quasar.set_analysis("wavelength")
    assert_agrees(fit_of(quasar, with_a_line()))


def test_links_and_a_joint_fit(quasar):
    other = cg.read_spectrum(EXAMPLE)
    other.ungroup()
    first, second, outside = PowLaw1D("a"), PowLaw1D("b"), Scale1D("outside")
    second.gamma = 2 * first.gamma - abs(outside.c0)
    models = [
        quasar.get_full_response()(first + first),
        other.get_full_response()(Scale1D() * (first + second)),
    ]
    fit = Fit(DataSimulFit("", [quasar, other]), SimulFitModel("", models), cg.Chi2Lambda())
    assert_agrees(fit)
    with prepared(fit):  # b.gamma would pass its limit of 10
        assert np.isnan(model_function(fit)(np.full(5, 9.0) * [1, 1, 1, 1, 0])).any()


@needs_xspec
def test_xspecs_models(quasar):
    from sherpa_chigamma.jobs.expression import parse

    assert_agrees(fit_of(quasar, parse("tbabs*(diskbb+zpowerlw)")))


def test_a_users_model_that_reads_its_own_parameters(quasar):
    class Careless(ArithmeticModel):
        def __init__(self):
            self.height = Parameter("careless", "height", 1.0)
            super().__init__("careless", (self.height,))

        def calc(self, _, lower, upper):
            return self.height.val * np.convolve(upper - lower, np.ones(99), "same") / lower

    assert_agrees(fit_of(quasar, Careless() + PowLaw1D()))


def test_pileup_is_never_taken_for_a_matrix(quasar):
    source = PowLaw1D()
    source.ampl = 1e-3
    pileup = JDPileup()
    pileup.f.min = 0.0
    pileup.f = 0.8
    model = quasar.get_full_response(pileup)(source)
    assert_agrees(Fit(quasar, model, cg.Chi2Lambda()), folded=False)


def test_a_full_model_goes_sherpas_way(quasar):
    response = quasar.get_full_response()
    model = response(PowLaw1D("a")) + 0.1 * response(PowLaw1D("b"))
    assert_agrees(Fit(quasar, model, cg.Chi2Lambda()), folded=False)


def test_a_source_that_starts_at_0_is_folded_too(quasar):
    source = PowLaw1D()
    source.ampl = 0
    assert matching_fold(quasar, quasar.get_full_response()(source)) is not None


def test_a_response_that_is_changed_in_place_is_seen_by_the_next_call(quasar):
    fit = fit_of(quasar, PowLaw1D())
    before = cg.best_fit(fit).parvals
    quasar.get_arf().specresp[:] *= 2
    assert cg.best_fit(fit).parvals == approx([before[0], before[1] / 2], rel=1e-3)


@needs_xspec
def test_a_large_banded_response():
    assert_agrees(calorimeter(3000))


def test_an_amplitude_at_sherpas_largest_value_is_still_folded(quasar):
    source = PowLaw1D()
    source.ampl = source.ampl.max
    assert matching_fold(quasar, quasar.get_full_response()(source)) is not None


@pytest.mark.filterwarnings("ignore:TableModel is deprecated")
def test_a_table_of_values_in_a_full_model(quasar):
    table = TableModel()
    table.load(None, np.linspace(1, 2, quasar.get_rmf().energ_lo.size))
    response = quasar.get_full_response()
    assert_agrees(Fit(quasar, response(table) + response(PowLaw1D()), cg.Chi2Lambda()), False)


def test_a_model_that_differs_from_its_quick_form_only_near_the_minimum(quasar):
    quasar.ungroup()
    expected = cg.best_fit(fit_of(quasar, PowLaw1D())).parvals

    class Tilted(PowLaw1D):
        """Above a slope of 1.5 it is twice as bright on the whole grid as on a trimmed one."""

        __module__ = PowLaw1D.__module__  # so that it passes for one of Sherpa's own

        def calc(self, p, lower, upper, **options):
            is_whole = lower.size == quasar.get_rmf().energ_lo.size
            return super().calc(p, lower, upper, **options) * (2 if is_whole and p[0] > 1.5 else 1)

    fit = fit_of(quasar, Tilted())
    assert cg.best_fit(fit).parvals == approx([expected[0], expected[1] / 2], rel=1e-3)
    fit.model.thawedpars = 1.0, expected[1]
    assert cg.intervals(fit)["powlaw1d.ampl"].value == approx(expected[1] / 2, rel=1e-3)
