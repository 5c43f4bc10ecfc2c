"""Running the command line from tests."""

import json
import subprocess
import sys
from unittest import mock

import pytest

from clustlm.run import main


def run(folder, *arguments):
    """One run in this process. Returns its metrics."""
    command = ["clustlm", f"hydra.run.dir={folder}", "plots=false", *map(str, arguments)]
    with mock.patch.object(sys, "argv", command):
        main()
    return json.loads((folder / "metrics.json").read_text())


def refusal(folder, *arguments):
    """The one line with which a run is refused."""
    with pytest.raises(SystemExit) as stop:
        run(folder, *arguments)
    message = stop.value.code
    assert isinstance(message, str) and "\n" not in message
    assert not (folder / "metrics.json").exists()
    return message


def process(*arguments, **options):
    """`python -m clustlm.run` in a process of its own."""
    command = [sys.executable, "-m", "clustlm.run", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
