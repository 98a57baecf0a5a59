"""The steps that the scripts of the cases are written in. They act on the Sherpa session."""

import contextlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
from sherpa.astro import ui
from sherpa.astro.data import DataPHA

import sherpa_chigamma as cg
from harness import atomdb
from harness.files import BUILD, coarse_table, data_file, model_folder, table_of_depths
from sherpa_chigamma.ogip.load import EXAMPLE

#: Each real spectrum, with the arguments that it is read with.
FILES = {
    "3c273.pi": {},
    "9774.pi": {},
    "obs1.pi": {},
    "obs4.pi": {},
    "source.pi": {"rmf": "source.rmf", "arf": "source.arf"},
    "s0_mar24_bin.pha": {},
    "pn_pi_src_bin10.ds": {"rmf": "epn_ff20_dY9.rmf"},
    "target_sr.pha": {"rmf": "swxpc0to12s6_20130101v014.rmf.gz", "arf": "target_sr.arf"},
    "bn090217206_n6_srcspectra.pha": {"rmf": "bn090217206_n6_weightedrsp.rsp"},
}
AMPLITUDES = "ampl", "norm"


def path_of(file):
    return str(EXAMPLE) if file == EXAMPLE.name else data_file(file)


def new_session():
    ui.clean()
    cg.add_xspec_models(abund="angr")
    ui.set_stat("chi2lambda")


def load(identifier, file, band):
    responses = {key: data_file(name) for key, name in FILES[file].items()}
    row = 1 if file.startswith("bn") else None
    ui.set_data(identifier, cg.read_spectrum(path_of(file), row=row, **responses))
    ui.ungroup(identifier)
    ui.get_data(identifier).quality = None
    ui.notice_id(identifier, *band)


def thin(identifier, counts, seed):
    """Keep each real photon by chance, as in a shorter exposure that holds about so many."""
    data, rng = ui.get_data(identifier), np.random.default_rng(seed)
    share = min(counts / data.get_dep(True).sum(), 1.0)
    for each in (data, *map(data.get_background, data.background_ids)):
        if each.staterror is None:  # a modelled background has no photons to drop
            each.counts = rng.binomial(each.counts.astype(int), share).astype(float)
            each.exposure *= share


def simulate(identifier, background, scale, seed):
    """Draw counts from the present source, on a flat background of so many counts."""
    data, rng = ui.get_data(identifier), np.random.default_rng(seed)
    level = np.full(data.size, background / data.get_dep(True).size)
    data.counts = rng.poisson(data.eval_model(ui.get_model(identifier)).clip(0) + level)
    data.backscal = data.areascal = 1.0
    for key in list(data.background_ids):
        data.delete_background(key)
    if background:
        counts = rng.poisson(level / scale)
        data.set_background(
            DataPHA("off", data.channel, counts, exposure=data.exposure, backscal=1 / scale)
        )


def subtract(identifier):
    if ui.get_data(identifier).background_ids:
        ui.subtract(identifier)


def good_channels(identifier, low, high):
    """Those whose middle lies in a band, and that no background flags as bad."""
    data = ui.get_data(identifier)
    middles = (data.get_rmf().e_min + data.get_rmf().e_max) / 2
    good = (low <= middles) & (middles < high)
    for each in map(data.get_background, data.background_ids):
        if each.quality is not None:
            good &= np.isin(each.quality, (0, 2))
    return good


def worth(name, counts, identifier):
    """The value of a normalisation at which its component gives so many counts."""
    parameter, data = ui.get_par(name), ui.get_data(identifier)
    saved = parameter.val, parameter.min
    totals = []
    for value in (0.0, 1.0):
        parameter.set(min=0.0, val=value)
        totals.append(data.eval_model_to_fit(ui.get_model(identifier)).sum())
    parameter.set(val=saved[0], min=saved[1])
    return min(counts / max(abs(totals[1] - totals[0]), 1e-20), parameter.max)


def share_counts(counts, identifier):
    """Give the components with a free normalisation equal shares of the counts."""
    free = [each for each in ui.get_source(identifier).get_thawed_pars() if each.name in AMPLITUDES]
    for _ in range(2):  # at first a far brighter component can hide another in its rounding
        for each in free:
            each.val = max(worth(each.fullname, counts / len(free), identifier), each.min)


def bound(name, low=None, high=None):
    parameter = ui.get_par(name)
    parameter.val = np.clip(parameter.val, low, high)
    parameter.set(min=low, max=high)


def own_model(name):
    """A user's function: a power law."""

    def function(p, low, high, **_):
        return p[1] * ((low + high) / 2) ** -p[0] * (high - low)

    _add(function, name)


def echo_model(name, other):
    """A user's function that calls another component from the session, and tilts it."""
    component = ui.get_model_component(other)

    def function(p, low, high, **_):
        return p[1] * ((low + high) / 2) ** -p[0] * component(low, high)

    _add(function, name)


def _add(function, name):
    ui.load_user_model(function, name)
    ui.add_user_pars(name, ["tilt", "ampl"], [1.0, 1.0], [-5.0, 0.0], [5.0, 1e20])


def plasma(kind, name):
    cg.add_xspec_models(abund="angr", data=plasma_folder())
    component = ui.create_model_component(kind, name)
    if kind == "xsmekal":
        component.switch = 0


def plasma_folder():
    """It holds mekal's real files, and made-up ones for apec."""
    folder = BUILD / "plasmas"
    if not folder.exists():
        BUILD.mkdir(exist_ok=True)
        draft = atomdb.write(Path(tempfile.mkdtemp(dir=BUILD)))
        for each in Path(model_folder()).glob("mekal*.dat"):
            shutil.copyfile(each, draft / each.name)
        with contextlib.suppress(OSError):  # another worker was first
            draft.rename(folder)
    return str(folder)


def table_file(kind):
    if kind == "mtable":
        return str(Path(model_folder()) / "testpcfabs.mod")
    return coarse_table() if kind == "atable" else table_of_depths()


def xspec_table(kind, name):
    ui.load_xstable_model(name, table_file(kind), etable=kind == "etable")


def table_model(name, identifier):
    """A table of values on the response's grid: a broad hump."""
    rmf = ui.get_rmf(identifier)
    hump = np.exp(-(np.log(rmf.energ_hi / np.median(rmf.energ_hi) * 3) ** 2))
    table = ui.create_model_component("tablemodel", name)
    table.load(None, hump * (rmf.energ_hi - rmf.energ_lo))
    table.ampl.min = 0


def redshifted(name, z):
    """The component `far`: a line at this redshift that is seen as the line `name` is."""
    near, far = ui.get_model_component(name), ui.create_model_component("xszgauss", "far")
    far.Redshift = z
    for each in near.pars:
        twin = getattr(far, each.name)
        twin.set(val=(1 + z) * each.val, frozen=each.frozen)
        twin.set(min=(1 + z) * each.min, max=min((1 + z) * each.max, twin.max))


def split(identifier):
    """Fit a spectrum as two data sets, each with half the channels, and one folded model."""
    data = ui.get_data(identifier)
    folded = ui.get_response(identifier)(ui.get_source(identifier))
    ui.copy_data(identifier, "rest")
    is_low = data.channel <= np.median(data.get_noticed_channels())
    ui.get_data("rest").mask = data.mask & ~is_low
    data.mask = data.mask & is_low
    ui.set_full_model(identifier, folded)
    ui.set_full_model("rest", folded)
