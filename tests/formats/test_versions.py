"""Models saved in every format still load, and score as they did."""

import importlib
import json
import pkgutil

import pytest

import clustlm
from clustlm.core.values import KINDS
from clustlm.formats.structure import read_structure
from tests.support.saved_models import FORMATS, RUNS, kept

ONLY_IN_CACHES = {"dataset", "corpus", "factor", "bigrams", "ngram_counts"}
ONLY_IN_CACHES |= {"context_counts", "count_level"}


@pytest.mark.parametrize("name", RUNS)
def test_a_kept_model_scores_as_it_did(name):
    expected = json.loads((kept(name) / "scores.json").read_text())
    scores = clustlm.load(kept(name), device="cpu").score(list(expected))
    assert scores == pytest.approx(list(expected.values()), rel=1e-5)


@pytest.mark.parametrize("name", ["typed", "typed_phrases"])
def test_a_kept_model_of_typed_names_scores_and_writes_as_it_did(name):
    expected = json.loads((FORMATS / "version_3/typed.json").read_text())
    model = clustlm.load(FORMATS / "version_3" / name, device="cpu")
    assert model.score(list(expected)) == pytest.approx(list(expected.values()), rel=1e-5)
    assert clustlm.as_written(model, "the zoe ann sails") == "the Zoë-Ann sails"


def test_every_kind_is_kept():
    """For a new kind, add a run to tests/support/saved_models.py and run that module."""
    for module in pkgutil.walk_packages(clustlm.__path__, "clustlm."):
        if module.name.split(".")[1] in ("core", "text", "lm", "adaptation", "clustering"):
            importlib.import_module(module.name)
    ours = {kind for kind, cls in KINDS.items() if cls.__module__.startswith("clustlm.")}
    files = [*map(kept, RUNS), *FORMATS.glob("version_*/*.pack"), *FORMATS.glob("*/typed_*")]
    held = {made["kind"] for file in files for made in read_structure(file)["objects"]}
    assert {kind for kind in ours - held if not kind.endswith("_checkpoint")} <= ONLY_IN_CACHES
