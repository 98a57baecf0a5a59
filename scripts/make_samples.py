"""Make a small sample of every stored format, from made-up counts.

Usage: python scripts/make_samples.py NEW_FOLDER

Run it when a format gets a new version, in the environment of `make test-oldest`: Sherpa opens
its older pickles, but not its newer ones.
"""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
from sherpa.astro import io
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D

import sherpa_chigamma as cg
from sherpa_chigamma.cli.main import main
from sherpa_chigamma.paper import checkpoints, design, fitting, results
from sherpa_chigamma.sherpa.xspec_models import model_class

Path(sys.argv[1]).mkdir(parents=True)
os.chdir(sys.argv[1])

data = Data1D("four", [1, 2, 3, 4], [0, 1, 2, 5])
fit = Fit(data, Const1D(), cg.Chi2Gamma({data: [1, 1, 0.25, 0]}), cg.Powell())
Path("fit.txt").write_text(f"{cg.refine(fit).statval!r}\n")
Path("fit.pickle").write_bytes(pickle.dumps(fit))

cg.add_xspec_models("wilm")
Path("absorber.pickle").write_bytes(pickle.dumps(model_class("tbabs")("gal")))

edges = np.linspace(1, 5, 41)
low, high = edges[:-1], edges[1:]
io.write_rmf("tiny.rmf", create_delta_rmf(low, high, e_min=low, e_max=high))
io.write_arf("tiny.arf", create_arf(low, high, np.full(40, 50.0)), ascii=False)
counts = np.random.default_rng(0).poisson(30 / low**2)
spectrum = DataPHA("", np.arange(1, 41), counts, exposure=100.0, backscal=1.0, areascal=1.0)
spectrum.header |= {"RESPFILE": "tiny.rmf", "ANCRFILE": "tiny.arf"}
io.write_pha("tiny.pi", spectrum, ascii=False)
main(["transform", "tiny.pi", "exported.pha"])
for suffix in (".ecsv", ".fits", ".csv"):
    main(["fit", "tiny.pi", "absent.pi", "--jobs", "1", "--table", f"results{suffix}"])

settings = design.Settings(spectra=2, tables=(6,))
done = {part: fitting.fit_part(part) for part in design.parts(settings)}
results.Results.of_parts(settings, done).as_table().write("paper.ecsv")
part = next(part for part in done if part.total == 100)
checkpoints.save(Path(), part, done[part])
