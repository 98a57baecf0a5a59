import pytest

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE, needs_xspec


@pytest.fixture
def session(ui):
    """3C 273, ungrouped and subtracted at 0.5-7 keV, with χ²_λ and no model."""
    ui.set_data(cg.read_spectrum(EXAMPLE))
    ui.ungroup(), ui.notice(0.5, 7), ui.subtract(), ui.set_stat("chi2lambda")
    return ui


@pytest.fixture
def xspec(ui):
    if needs_xspec.args[0]:
        pytest.skip(needs_xspec.kwargs["reason"])
    cg.add_xspec_models(abund="angr")
    yield
    ui.set_xsabund("angr")


@pytest.fixture
def absorbed(session, xspec):
    """That session with an absorbed power law, fitted from its defaults."""
    session.set_xsabund("wilm")
    session.set_source("xstbabs.gal * powlaw1d.pl")
    cg.best_fit()
    return session
