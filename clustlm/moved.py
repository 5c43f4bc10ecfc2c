"""Modules that an earlier release had under another name. Importing the old name still works."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_KEYS = tuple(f"methods.{name}" for name in ("clusterers", "models", "adaptations", "evaluations"))
_PAPERS = ("ensemble", "files", "kneser_ney", "kneser_peters", "nbest", "smaili", "wang_vergyri")
MOVED = {
    **{f"config.{name}": _KEYS for name in (*_PAPERS, "yuan")},
    "config.data": ("methods.data",),
    "config.root": ("methods.run",),
    "config.schema": ("methods.keys", "methods.table"),
    "core.precheck": ("methods.build",),
    "evaluation.recognition.lists": ("formats.nbest.lists",),
    "lm.named_mixture": ("lm.mixture",),
    "lm.soft_class": ("lm.class_word",),
    "pipeline.calling": ("methods.build",),
    "pipeline.exports": ("pipeline.job",),
    "pipeline.nbest": ("evaluation.recognition.evaluate",),
    "pipeline.nbest_inputs": ("evaluation.recognition.parts",),
    "pipeline.outputs": ("pipeline.job",),
    "pipeline.sizes": ("clustering.starts", "lm.ngram"),
}
"""For each old module inside `clustlm`, those that now do its job."""


class _Finder:
    """Makes an old module out of the public names of the new ones, when it is first imported."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith("clustlm.") and name.removeprefix("clustlm.") in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix("clustlm.")]:
            names = vars(importlib.import_module(f"clustlm.{home}"))
            vars(module).update({key: value for key, value in names.items() if key[0] != "_"})


sys.meta_path.append(_Finder())
