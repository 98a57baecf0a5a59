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


@pytest.fixture(scope="session")
def absorbed_minimum():
    """Where the first use of `absorbed` leaves its values, so that no other has to search."""
    return []


@pytest.fixture
def absorbed(session, xspec, absorbed_minimum):
    """That session with an absorbed power law, fitted."""
    session.set_xsabund("wilm")
    session.set_source("xstbabs.gal * powlaw1d.pl")
    if not absorbed_minimum:
        absorbed_minimum.extend(cg.best_fit().parvals)
    session.get_source().thawedpars = absorbed_minimum
    cg.best_fit(search="none")
    return session
