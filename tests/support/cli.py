"""Running the command line from tests."""

import io
import json
import signal
import subprocess
import sys
from unittest import mock

import pytest

from clustlm.run import main


def run(folder, *arguments):
    """One run in this process. Returns its metrics.

    Hydra would compose the config an extra time, only to learn that this is not a sweep.
    """
    command = ["clustlm", f"hydra.run.dir={folder}", "plots=false", *map(str, arguments)]
    with (
        mock.patch.object(sys, "argv", command),
        mock.patch("hydra._internal.hydra.Hydra.get_mode", return_value=None),
    ):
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


def shell(*arguments, given=b""):
    """A shell command in this process, with `given` on its standard input. Returns its output."""
    streams = [
        io.TextIOWrapper(io.BufferedReader(io.BytesIO(given))),
        io.TextIOWrapper(io.BytesIO()),
    ]
    with (
        mock.patch.multiple(
            sys, argv=["clustlm", *map(str, arguments)], stdin=streams[0], stdout=streams[1]
        ),
        mock.patch.object(signal, "signal"),
    ):
        main()
    return streams[1].buffer.getvalue().decode("utf-8", "surrogateescape")
