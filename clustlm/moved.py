"""Modules that an earlier release had elsewhere. Their imports and `_target_` paths still work."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_KEYS = tuple(f"methods.{name}" for name in ("clusterers", "models", "adaptations", "evaluations"))
_PAPERS = "ensemble files kneser_ney kneser_peters nbest smaili wang_vergyri yuan"
_ROOMS = (
    ("adaptation", "lm.caches", "cache cached_classes occurrences past"),
    ("compiling", "arpa", "pruning traffic trie"),
    ("corpus", "data", "dataset holding_out named sentences sources spool tags word_list"),
    ("corpus", "text.layouts", "conll fields json_records"),
    ("corpus", "text.words", "prose records subwords"),
    ("corpus", "core.words", "mismatch"),
    ("decoding", "scoring", "machines scorer states"),
    ("lm", "lm.chains", "backoff chain features smoothing true_backoff"),
    ("lm", "lm.fitting", "em refit"),
    ("lm", "lm.models", "class_word ensemble expansions factored gated hierarchical hmm"),
    ("lm", "lm.models", "mixture ngram soft translated varigram"),
    ("lm", "scoring", "sampling windows"),
    ("lookup", "compiled", "kernel"),
    ("scoring", "compiled", "hashed_kernel kernel phrase_kernel phrases"),
    ("text.words", "core.words", "kernel known mismatch numbering"),
)
"""An old package, a new one, and the modules that went from one to the other under their names."""
MOVED = {
    **{f"{old}.{name}": (f"{new}.{name}",) for old, new, names in _ROOMS for name in names.split()},
    **{f"config.{name}": _KEYS for name in _PAPERS.split()},
    "adaptation.ensemble": ("lm.models.ensemble",),
    "config.data": ("methods.data",),
    "config.root": ("methods.run",),
    "config.schema": ("methods.keys", "methods.table"),
    "core.keys": ("core.sparse",),
    "core.past": ("core.corpus",),
    "core.precheck": ("methods.build",),
    "corpus.decoding": ("text.lines", "text.paths"),
    "corpus.encodings": ("text.encodings",),
    "decoding.steppers": ("adapters.steppers",),
    "evaluation.recognition.lists": ("formats.nbest.lists",),
    "formats.arpa_reader": ("arpa.reader", "arpa.listed"),
    "formats.arpa_writer": ("arpa.writer",),
    "formats.class_arpa": ("arpa.classes", "arpa.class_names"),
    "formats.lexicon": ("clustering.lexicon",),
    "formats.models": ("opening",),
    "lm.named_mixture": ("lm.models.mixture",),
    "lm.soft_class": ("lm.models.class_word",),
    "lm.tuning": ("lm.fitting.discounts",),
    "lookup.tables": ("compiled.lookup",),
    "pipeline.calling": ("methods.build",),
    "pipeline.exports": ("pipeline.job",),
    "pipeline.nbest": ("evaluation.recognition.evaluate",),
    "pipeline.nbest_inputs": ("evaluation.recognition.parts",),
    "pipeline.outputs": ("pipeline.job",),
    "pipeline.watch": ("pipeline.job",),
    "pipeline.sizes": ("clustering.starts", "lm.models.ngram"),
}
"""For each old module inside `clustlm`, those that now do its job."""
_GONE_PACKAGES = ("compiling", "corpus", "decoding", "lookup")
_MOVED_FUNCTIONS = {"clustlm.formats.classes.read_classes": "clustlm.opening.read_classes"}


def present_paths(target: str) -> list[str]:
    """The dotted paths that a function may have today, given the one that any release gave it."""
    module, _, name = target.removeprefix("clustlm.").rpartition(".")
    homes = MOVED.get(module, ()) if target.startswith("clustlm.") else ()
    return [_MOVED_FUNCTIONS.get(target, target), *(f"clustlm.{home}.{name}" for home in homes)]


class _Finder:
    """Makes an old module out of the public names of the new ones, when it is first imported."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        old = name.removeprefix("clustlm.") if name.startswith("clustlm.") else ""
        if old not in MOVED and old not in _GONE_PACKAGES:
            return None
        return ModuleSpec(name, self, is_package=old in _GONE_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED.get(module.__name__.removeprefix("clustlm."), ()):
            names = vars(importlib.import_module(f"clustlm.{home}"))
            vars(module).update({key: value for key, value in names.items() if key[0] != "_"})


sys.meta_path.append(_Finder())
