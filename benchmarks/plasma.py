"""An absorbed mekal with its intervals, over Sherpa's `fit` and `conf` with `wstat`.

Usage: CHIGAMMA_TEST_DATA=DIR CHIGAMMA_TEST_MODELS=DIR python -m benchmarks.plasma

Run it on the Sherpa of `make test-xspec` too, so that both sides use Sherpa's own module.
"""

import argparse
import logging
import warnings

from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from benchmarks.common import markdown
from benchmarks.responses import SPECTRA, against_conf, real_spectrum
from harness.files import model_folder
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.ogip.load import EXAMPLE


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", cg.ChiGammaWarning)
    threadpool_limits(1)
    cg.add_xspec_models(data=model_folder())
    rows = []
    for name, files in ({"3C 273": (EXAMPLE, {})} | SPECTRA).items():
        source = parse("tbabs*mekal")
        source.rhs.switch = 0
        rows.append({"Spectrum": name} | against_conf(real_spectrum(*files), source, repeat=1))
    print(markdown(rows))


if __name__ == "__main__":
    main()
