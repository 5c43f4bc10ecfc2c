"""Each experiment ranks its models as its table in experiments/ does, on 160,000 real tokens."""

from itertools import pairwise

import pytest

from clustlm.config.command_line import CONFIGS
from clustlm.report.text import figures
from tests.support.cli import run
from tests.support.texts import write_speeches

ORDERS = {
    # By experiment: lists of figures, each from the lowest to the highest.
    "kneser_ney_lo": [["class+word+pos", "class+word", "class", "word", "pos"]],
    "kneser_ney_ml": [["class+word+pos", "class+word", "word"]],
    "smaili_annealing": [
        ["1000 classes/clustering.train_perplexity", "clustering.train_perplexity"],
    ],
    "smaili_shannon": [
        ["class", "hardened/perplexity.class", "manual/perplexity.class"],
        ["shannon.perplexity", "manual/shannon.perplexity"],
    ],
    # Yuan has similarity first. Here it is last, as on the larger corpora.
    "yuan_similarity": [
        [f"{run}clustering.train_perplexity" for run in ("exchange/", "greedy/", "")]
    ],
    "yuan_varigram": [["test_perplexity", "class_trigram/test_perplexity"]],
    "kneser_peters_ali": [
        ["static+cache+semantic+domains", "static"],
        ["static+cache", "static"],
        ["unigram+cache+semantic", "unigram+cache", "unigram"],
    ],
    "kneser_peters_mde": [["mde+cache+semantic+domains", "mde+cache", "static"]],
    "kneser_peters_combined": [["combined", "static+cache", "static"]],
    # On a text this small, the seed decides between the Z model and the tree of exchange classes.
    "wang_vergyri_z": [
        [f"{run}test_perplexity" for run in (tree, "word_tuned/", "word/", "z_untuned/")]
        for tree in ("", "exchange_tree/")
    ],
    "wang_vergyri_model1": [["test_perplexity", "coarse_classes/perplexity.word"]],
    "wang_vergyri_model2": [["test_perplexity", "model2_true_backoff/test_perplexity"]],
    "wang_vergyri_nbest": [
        ["wer.rescored", "wer.first_pass"],
        ["test_perplexity", "z/test_perplexity"],
    ],
    "ptb_best": [["adaptive", "static", "word"]],
    "ptb_maxent": [["adaptive", "static", "word"]],
}
QUICKER = {
    "ptb_maxent": [f"lm.components.{name}.epochs=1" for name in ("rich", "low_rank", "coarse")],
    "smaili_annealing": ["clusterer.proposals=10"],
    "smaili_shannon": ["clusterer.proposals=20"],
}


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    return write_speeches(tmp_path_factory.mktemp("experiments") / "text.txt", 80, 80)


def test_every_experiment_has_its_order():
    assert ORDERS.keys() == {file.stem for file in (CONFIGS / "experiment").glob("*.yaml")}


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.slow
def test_an_experiment_ranks_its_models(name, text, tmp_path):
    data = ["data=text", f"data.train={text}", f"cache={text.with_name('cache')}"]
    metrics = run(tmp_path, f"+experiment={name}", *data, *QUICKER.get(name, []))
    found = figures(metrics) | metrics["perplexity"]
    for label, own in metrics.get("compare", {}).items():
        found |= {f"{label}/{key}": value for key, value in figures(own).items()}
    for order in ORDERS[name]:
        values = {key: found[key] for key in order}
        assert all(a < b for a, b in pairwise(values.values())), values
    assert "| ---" in (tmp_path / "report.md").read_text()
