"""Write sherpa_chigamma/xspec/offered.json anew, as is needed for a new version of the library.

Usage, with strace installed, on the Sherpa that `make test-xspec` builds and with its variables:

    python -m scripts.list_xspec_models FOLDER_WITH_MEKALS_FILES

A source or a factor is listed if it lives through its trials and opens no data file. A plasma is
listed with the files that each value of its switch opens. Where Sherpa's own module describes a
parameter otherwise than the library does, the list has Sherpa's words. `make test-xspec` then
compares each model that is listed with that module.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from harness import atomdb, xspec_trials

LIST = Path(__file__).parents[1] / "sherpa_chigamma/xspec/offered.json"
# Not tapec and its kin, which crash where the two temperatures lie far apart.
PLASMAS = re.compile(r"b?v{0,2}apec|nlapec|v?mekal")
FILES = {"mekal1.dat": "mekal", "mekal.mod": "mekal.mod", "apec_v3.1.2_coco.fits": "atomdb"}
DRAWS = 15
MARK = "/chigamma-trial/"  # a path that is asked for, so that the trace shows whose turn it is


def try_all(results):
    """Runs under strace."""
    from sherpa.astro import xspec
    from sherpa.astro.utils.xspec import parse_xspec_model_description

    from sherpa_chigamma.xspec.parameters import description_of

    os.chdir(Path(results).parent)  # some models write files where they run
    xspec_trials.SECONDS = 15  # a slower model would make a search take hours
    found = {}
    for each in parse_xspec_model_description(f"{xspec.get_xspath_manager()}/model.dat"):
        if each.modeltype not in ("Add", "Mul") or not hasattr(xspec, each.clname):
            continue
        kind, model = each.name.lower(), getattr(xspec, each.clname)()
        differences = {}
        for theirs, own in zip(each.pars, model.pars, strict=False):
            usual, real = description_of(theirs), xspec_trials.described(own)
            if changed := {key: real[key] for key in usual if real[key] != usual[key]}:
                differences[theirs.name] = changed
        for switch in range(3) if kind.endswith("mekal") else [""]:
            if switch != "":
                model.switch = switch
            os.path.exists(f"{MARK}{kind}:{switch}")
            outcome = xspec_trials.in_a_child(partial(lives, model, ["switch"] * (switch != "")))
            found[f"{kind}:{switch}"] = outcome | {"parameters": differences}
    Path(results).write_text(json.dumps(found))


def lives(model, held):
    edges = xspec_trials.EDGES
    first = model(edges[:-1], edges[1:])
    if not (first.any() and np.isfinite(first).all()):
        return {"failed": "it has no values at its defaults"}
    values = xspec_trials.trial(model, held, DRAWS)["values"]
    return {} if np.allclose(values[0], values[-1], atol=0) else {"failed": "it does not repeat"}


def opened(trace, folder):
    """The data files that each trial asked for."""
    files, turn = {}, None
    for path in re.findall(r'(?m)^\d+ +\w+\((?:AT_FDCWD, )?"([^"]+)"', trace):
        if path.startswith(MARK):
            turn = files.setdefault(path.removeprefix(MARK), set())
        elif turn is not None and (
            path.startswith(str(folder)) or path.endswith((".dat", ".fits"))
        ):
            turn.add(Path(path).name)
    return files


def main(mekal):
    with tempfile.TemporaryDirectory() as work:
        folder, trace, results = (Path(work) / name for name in ("data", "trace", "results"))
        shutil.copytree(mekal, folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)
        atomdb.write(folder)
        code = f"from scripts.list_xspec_models import try_all; try_all({str(results)!r})"
        command = "strace", "-f", "--seccomp-bpf", "-e", "trace=%file", "-o", trace
        variables = os.environ | {"XSPEC_MDATA_DIR": f"{folder}/"}
        subprocess.run([*command, sys.executable, "-c", code], env=variables, check=True)
        outcomes, files = json.loads(results.read_text()), opened(trace.read_text(), folder)

    listed = {}
    for name, outcome in outcomes.items():
        kind, _, switch = name.partition(":")
        entry = {"parameters": outcome["parameters"]} if outcome["parameters"] else {}
        is_plasma = PLASMAS.fullmatch(kind)
        group = next((FILES[each] for each in FILES if each in files[name]), None)
        if files[name] and not is_plasma:
            print(f"{kind} reads data files.")
        elif "failed" in outcome and group != "mekal.mod":  # which we do not have
            print(f"{kind} is left out: {outcome['failed']}.")
        elif is_plasma:
            listed.setdefault(kind, {"files": {}} | entry)["files"][switch] = group
        else:
            listed[kind] = entry
    lines = [f"{json.dumps(kind)}: {json.dumps(listed[kind])}" for kind in sorted(listed)]
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
