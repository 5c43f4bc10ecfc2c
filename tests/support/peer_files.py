"""Real files of other tools, which lie beside the corpora."""

import os
from pathlib import Path

import pytest


def peer_file(name):
    path = Path(os.environ.get("CLUSTLM_DATA", ""), "..", "formats", name).resolve()
    if "CLUSTLM_DATA" not in os.environ or not path.is_file():
        pytest.skip(f"formats/{name} is not beside the folder that CLUSTLM_DATA names")
    return path
