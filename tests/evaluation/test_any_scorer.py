"""Rescoring with a user's function, and with scores that the lists hold."""

import json
import math
import sys
from types import ModuleType

import pytest
import torch

import clustlm
from clustlm import ClustlmError
from tests.support.cli import refusal, run
from tests.test_docs import ROOT, blocks


def judge(texts):
    return [-3.0 * text.count("bad") for text in texts]


@pytest.fixture
def file(tmp_path):
    """The recogniser prefers a wrong hypothesis in every other list, and the file is unsorted."""
    records = []
    for n in range(12):
        scores = {"a good": -2.0, "a bad": -3.0 + 2 * (n % 2), "bad bad": -4.0, "a": -math.inf}
        hyps = [{"text": t, "score": s, "mine": judge([t])[0], "n": 1} for t, s in scores.items()]
        records.append({"id": f"u{n}", "ref": "a good", "hyps": hyps[::-1]})
    (tmp_path / "lists.jsonl").write_text("\n".join(map(json.dumps, records)))
    return tmp_path / "lists.jsonl"


def test_a_function_and_its_column_give_one_result(file, tmp_path, caplog):
    lists, asked = clustlm.read_nbest(file), []
    by_column, weights = clustlm.rescore(lists, {}, columns=["mine"], dev=lists)
    assert by_column.first_pass() == lists.references != lists.first_pass()
    for wrap in (list, torch.tensor, iter):
        scorers = {"mine": lambda texts, wrap=wrap: asked.append(texts) or wrap(judge(texts))}
        assert clustlm.rescore(lists, scorers, dev=lists)[1] == weights
    assert sorted(asked[0]) == ["a bad", "a good", "bad bad"] and "further" not in caplog.text
    clustlm.write_nbest(by_column, tmp_path / "new.jsonl")
    again = clustlm.read_nbest(tmp_path / "new.jsonl")
    assert again.column("mine") == judge(again.texts)
    assert [*clustlm.rescore(lists, judge, dev=lists)[1].models] == ["judge"]
    assert "evaluation.columns=[mine]" in caplog.text


def test_an_impossible_hypothesis_loses(file):
    def strict(texts):
        return [-math.inf if "bad" in text else -1 for text in texts]

    lists = clustlm.read_nbest(file)
    assert clustlm.rescore(lists, strict, dev=lists)[0].first_pass() == lists.references


@pytest.mark.parametrize(
    ("scorer", "message"),
    [
        (lambda texts: -1.0, "one log probability for each"),
        (lambda texts: [-1.0], "one log probability for each"),
        (lambda texts: torch.zeros(len(texts), 2), "one log probability for each"),
        (lambda texts: [math.nan] * len(texts), "gives nan for 'a good'"),
        ("gpt2", "cannot rescore"),
        ({}, "nothing to rescore with"),
    ],
)
def test_a_faulty_scorer_gets_one_line(scorer, message, file):
    lists = clustlm.read_nbest(file)
    with pytest.raises(ClustlmError, match=message):
        clustlm.rescore(lists, scorer, dev=lists)


def test_a_run_gives_each_scorer_a_weight_and_a_row(file, tmp_path, toy_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "parts", parts := ModuleType("parts"))
    parts.make = lambda: judge
    keys = (f"data.train={toy_file}", "clusterer=none", "lm=word", "evaluation=nbest")
    keys += (f"evaluation.dev={file}", f"evaluation.test={file}")
    more = ("evaluation.columns=[mine]", "+evaluation.models.f._target_=parts.make")
    assert run(tmp_path / "run", *keys, *more)["wer"]["rescored"] == 0
    rows = (tmp_path / "run/nbest/wer.tsv").read_text().splitlines()
    rates = {name: float(test) for name, _, test, *_ in (row.split("\t") for row in rows[1:])}
    assert (rates["first pass"], rates["mine"], rates["f"]) == (25, 0, 0)
    (weights,) = json.loads((tmp_path / "run/nbest/weights.json").read_text())
    assert [*weights["models"]] == ["word", "f", "mine"]
    assert "It has mine, n." in refusal(tmp_path / "typo", *keys, "evaluation.columns=[myne]")
    run(tmp_path / "unused", *keys)
    assert "further scores" in (tmp_path / "unused/report.md").read_text()


@pytest.mark.slow
def test_the_manuals_recipe_gives_the_networks_own_loss(tmp_path):
    transformers = pytest.importorskip("transformers")
    from tokenizers import Tokenizer, models, pre_tokenizers

    recipe = blocks(ROOT / "docs" / "rescoring.md", "py")[0]
    assert recipe in (ROOT / "experiments" / "rescoring" / "neural.py").read_text()
    words = Tokenizer(models.WordLevel({"<s>": 0, "a": 1, "b": 2}, "<s>"))
    words.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=words, bos_token="<s>")
    config = transformers.GPT2Config(vocab_size=3, n_embd=8, n_layer=1, n_head=1)
    network = transformers.GPT2LMHeadModel(config).eval()
    for part in (tokenizer, network):
        part.save_pretrained(tmp_path)
    exec(recipe, names := {})
    found = names["causal_scorer"](tmp_path, batch=3)(["a b b", "", "b", "a a"])
    rows = map(torch.tensor, ([[0, 1, 2, 2]], [[0, 2]], [[0, 1, 1]]))
    wanted = [-network(ids, labels=ids).loss.item() * (ids.numel() - 1) for ids in rows]
    assert found.tolist() == pytest.approx([wanted[0], 0, *wanted[1:]], abs=1e-5)
