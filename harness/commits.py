"""The package as an earlier commit has it. This imports nothing of the package itself."""

import hashlib
import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def package_of(commit, keep):
    """The folder that holds the package: this one, or a commit's from git."""
    if commit is None:
        return ROOT
    command = ["git", "-C", ROOT, "archive", commit, "sherpa_chigamma"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    folder = keep / f"package-{hashlib.sha256(archive).hexdigest()[:12]}"
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
