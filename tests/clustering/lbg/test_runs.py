"""Class trees and their models from the command line."""

import math
import re
from collections import Counter

import pytest
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from tests.support.cli import refusal, run
from tests.support.texts import toy_sentences, write_toy_text


@pytest.fixture
def text(toy_file):
    return "data=text", f"data.train={toy_file}"


def test_a_run_logs_gdi_and_draws_its_tree(tmp_path, text):
    metrics = run(tmp_path, *text, "clusterer=lbg", "clusterer.levels=2", "lm=hierarchical")
    events = EventAccumulator(str(tmp_path), tensor_size_guidance={"scalars": 0}).Reload()
    gdi = [event.tensor_proto.float_val[0] for event in events.Tensors("clustering/gdi")]
    assert gdi[0] > gdi[-1] == pytest.approx(metrics["clustering"]["gdi"])
    assert "Top of the class tree" in (tmp_path / "report.md").read_text(encoding="utf-8")

    classes = dict(line.split() for line in (tmp_path / "classes.tsv").read_text().splitlines())
    drawn = re.findall(r"class (\d+) \((\d+)\) (\S+)", (tmp_path / "tree.txt").read_text("utf-8"))
    assert {number: int(size) for number, size, _ in drawn} == Counter(classes.values())
    assert all(classes[word] == number for number, _, word in drawn)


def test_many_small_leaves_are_judged_by_the_same_criterion(tmp_path, text):
    deep = ("clusterer.levels=6", "clusterer.min_words=1")
    found = run(tmp_path, *text, "clusterer=lbg", *deep, "lm=none")["clustering"]
    class_of = dict(line.split() for line in (tmp_path / "classes.tsv").read_text().splitlines())
    labels = [label for s in toy_sentences() for label in (*map(class_of.get, s), "0")]
    cells, margins = (
        sum(n * math.log(n) for n in Counter(events).values())
        for events in (zip(["0", *labels], labels, strict=False), labels)
    )
    assert found["classes"] > 80
    assert found["criterion"] == pytest.approx(cells - 2 * margins)


@pytest.mark.parametrize(
    "clusterer",
    [
        "lbg",
        "pos_trees",
        "tags",
        "brown clusterer.num_classes=12",
        "similarity clusterer.num_classes=12",
        "exchange clusterer.num_classes=12 clusterer.engine=torch",
    ],
)
def test_backing_off_through_any_tree_beats_the_word_model(tmp_path, clusterer):
    data = ("data=tagged", f"data.train={write_toy_text(tmp_path / 'toy.txt', tagged=True)}")
    keys = (*f"clusterer={clusterer}".split(), "lm=hierarchical", "+compare.word.lm.levels=0")
    found = run(tmp_path / "run", *data, *keys)
    assert found["test_perplexity"] < found["compare"]["word"]["test_perplexity"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("clusterer=pos_trees", "data.tagger"),
        ("clusterer=lbg clusterer.context=fine_tags", "data.tagger"),
        ("clusterer=lbg clusterer.children=1", "clusterer.children"),
        ("clusterer=none lm=hierarchical", "Choose a clusterer"),
        ("clusterer=none lm=factored", "only words"),
        ("clusterer=lbg lm=factored lm.paths=[wrod1]", "'wrod1' is not a factor"),
        ("clusterer=lbg lm=factored lm.paths=[tag1]", "tag1 needs tagged text"),
    ],
)
def test_what_cannot_work_is_refused_before_clustering(tmp_path, text, keys, message):
    assert message in refusal(tmp_path, *text, *keys.split())
    assert not (tmp_path / "classes.tsv").exists()
