"""Outside libraries that judge ours, but cannot be installed on every Python."""

import os
import sys

import pyctcdecode
import pytest


class SkipsIfMissing:
    """Stands for a module. A test that uses it is skipped where the module is not installed."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, name):
        if name.startswith(("_", "pytest")):  # pytest looks at every global while it collects
            raise AttributeError(name)
        return getattr(pytest.importorskip(self._name), name)


kenlm = SkipsIfMissing("kenlm")


def undo_install_afterwards(monkeypatch):
    """Restore, after the test, what `clustlm.adapters.kenlm.install` replaces."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setenv("PYTHONPATH", os.environ.get("PYTHONPATH", ""))
    monkeypatch.setitem(sys.modules, "kenlm", sys.modules.get("kenlm"))
    for module in (pyctcdecode.decoder, pyctcdecode.language_model):
        monkeypatch.setattr(module, "kenlm", getattr(module, "kenlm", None), raising=False)
