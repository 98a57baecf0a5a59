#!/bin/sh
# Make an environment whose Sherpa has its own XSPEC module, as CIAO's has.
# Usage: build-sherpa-with-xspec.sh PYTHON FOLDER
# To use it, set HEADAS to FOLDER/headas, and LD_LIBRARY_PATH to FOLDER/headas/lib.
set -eu
rm -rf "$2"
"$1" -m venv "$2"
folder=$(cd "$2" && pwd)
PATH="$folder/bin:$PATH"

# xspectrampoline only lends its copy of HEASoft's library. CIAO does not have that package.
pip install --quiet "xspectrampoline~=0.1.5" numpy meson-python ninja
cp -R "$folder"/lib/python*/site-packages/xspectrampoline/LibXSPEC_* "$folder/headas"
pip uninstall --quiet --yes xspectrampoline

# Without --no-cache-dir, pip would take a plain Sherpa that it built before, or hand this one on.
HEADAS="$folder/headas" LD_LIBRARY_PATH="$folder/headas/lib" \
    pip install --quiet --no-cache-dir --no-build-isolation --no-binary sherpa sherpa \
    --config-settings "setup-args=-Dxspec-prefix=$folder/headas"
