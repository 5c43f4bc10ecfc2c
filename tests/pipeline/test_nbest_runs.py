import json
from dataclasses import replace
from pathlib import Path

import pytest

from clustlm.evaluation.recognition.wer import word_errors
from clustlm.formats.nbest.files import read_nbest, write_nbest
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.trn import read_transcripts, trn_text
from tests.oracles.recognition import sclite
from tests.support.cli import refusal, run
from tests.support.lists import toy_lists

DEV, TEST = toy_lists(seed=1), toy_lists(seed=2)
WORD = ("clusterer=none", "lm=word")


@pytest.fixture
def given(tmp_path, toy_file):
    """The arguments of a run on the toy text with these lists, each one set or several."""

    def arguments(form="jsonl", **parts):
        found = ["data=text", f"data.train={toy_file}", "evaluation=nbest"]
        for part, sets in parts.items():
            several = sets if isinstance(sets, list) else [sets]
            paths = [tmp_path / f"{part}{number}" for number in range(len(several))]
            for lists, path in zip(several, paths, strict=True):
                write_nbest(lists, path, form)
            found.append(f"evaluation.{part}=[{','.join(map(str, paths))}]")
            if form != "jsonl":
                (tmp_path / f"{part}.trn").write_text(trn_text(several[0].references))
                found.append(f"evaluation.{part}_references={tmp_path / part}.trn")
        return found

    return arguments


def respelt(lists, spell):
    def utterance(u):
        return replace(u, hypotheses=tuple(h._replace(text=spell(h.text)) for h in u.hypotheses))

    return NBest(lists.name, tuple(map(utterance, lists.utterances)))


def wer_of(path):
    return word_errors(TEST.references, read_transcripts(path)).wer


def test_the_reported_errors_are_sclites_on_the_written_files(tmp_path, given):
    out = tmp_path / "out"
    metrics = run(out, *given(dev=DEV, test=TEST), "clusterer.num_classes=5")
    wer = metrics["wer"]
    assert wer["oracle"] <= wer["rescored"] < wer["first_pass"] > wer["baseline"]
    assert "p, proportions" in (out / "report.md").read_text()
    counts = sclite(out / "nbest/test.ref.trn", out / "nbest/test.trn").values()
    assert [*map(sum, zip(*counts, strict=True))] == [*metrics["word_errors"].values()]


@pytest.mark.parametrize("form", ["jsonl", "srilm", "kaldi"])
def test_rescored_lists_are_the_next_passes_first(tmp_path, given, form):
    first = run(tmp_path / "a", *given(form, dev=DEV, test=TEST), *WORD)["wer"]
    written = tmp_path / "a/nbest" / ("test.jsonl" if form == "jsonl" else "test")
    assert read_nbest(written).first_pass() == read_transcripts(tmp_path / "a/nbest/test.trn")
    weights = ("evaluation.lm_weight=0", "evaluation.first_pass_lm=1")
    again = run(
        tmp_path / "b", *given(form, test=TEST), f"evaluation.test={written}", *WORD, *weights
    )
    assert again["wer"]["first_pass"] == again["wer"]["rescored"] == first["rescored"]
    assert first["rescored"] < first["first_pass"]


def test_a_saved_model_and_saved_weights_repeat_a_run_without_references(tmp_path, given):
    run(tmp_path / "a", *given(dev=DEV, test=TEST), *WORD)
    (weights,) = json.loads((tmp_path / "a/nbest/weights.json").read_text())
    metrics = run(
        tmp_path / "b",
        *given(test=TEST.on(TEST.ids, {}))[2:],
        "lm=file",
        f"lm.path={tmp_path / 'a'}",
        f"evaluation.lm_weight={weights['models']['word']}",
        f"evaluation.word_penalty={weights['word_penalty']}",
    )
    assert metrics.keys().isdisjoint({"wer", "test_perplexity"})
    assert len({(tmp_path / name / "nbest/test.trn").read_text() for name in "ab"}) == 1


def test_several_models_each_get_a_weight_and_vote(tmp_path, given):
    more = ("+lm@evaluation.models.unigram=word", "evaluation.models.unigram.order=1")
    metrics = run(tmp_path / "out", *given(dev=DEV, test=TEST), *WORD, *more)
    (weights,) = json.loads((tmp_path / "out/nbest/weights.json").read_text())
    assert weights["models"]["word"] > max(weights["models"]["unigram"], 0)
    assert metrics["wer"]["rover"] == wer_of(tmp_path / "out/nbest/test.rover.trn")


def test_rover_over_three_recognisers_beats_each(tmp_path, given):
    dev, test = ([toy_lists(seed, noise) for noise in range(3)] for seed in (1, 2))
    metrics = run(tmp_path / "out", *given(dev=dev, test=test), *WORD)
    alone = [wer_of(tmp_path / f"out/nbest/test{n}.trn") for n in ("", ".2", ".3")]
    assert metrics["wer"]["rover"] < min(alone) and len(set(alone)) > 1


def test_missing_and_empty_utterances_are_counted_and_named(tmp_path, given, capfd):
    one = (Hypothesis("the ship", -1.0),)
    lists = [("heard", one), ("silent", ()), ("noise", one), ("unjudged", one)]
    test = NBest("test", tuple(Utterance(*pair) for pair in lists))
    said = {"heard": "the ship", "silent": "a cow feeds", "noise": "", "lost": "a b"}
    (tmp_path / "ref").write_text(trn_text(said))
    references = f"evaluation.test_references={tmp_path / 'ref'}"
    metrics = run(tmp_path / "out", *given(dev=DEV, test=test), *WORD, references)
    assert [*metrics["word_errors"].values()] == [5, 0, 3, 2]
    listed = (tmp_path / "out/nbest/unmatched.tsv").read_text().splitlines()
    names = [line.split("\t")[1] for line in listed]
    assert names == ["unjudged", "lost", "silent"] and metrics["unmatched_utterances"] == 3
    warned = capfd.readouterr().err
    assert all(name in warned for name in names)


@pytest.mark.parametrize(
    ("spell", "words"),
    [
        (str.upper, "scored in its case"),
        (lambda text: text[::-1], "rescoring can do little"),
        (lambda text: " ".join(str(len(word)) for word in text.split()), "int2sym"),
    ],
)
def test_a_run_says_when_most_words_are_unknown(tmp_path, given, capfd, spell, words):
    run(tmp_path / "out", *given(test=respelt(TEST, spell)), *WORD, "evaluation.lm_weight=1")
    assert words in capfd.readouterr().err
    assert words in (tmp_path / "out/report.md").read_text()


@pytest.mark.parametrize("form", ["jsonl", "srilm", "kaldi"])
def test_lists_and_references_follow_the_datas_encoding(tmp_path, given, form):
    test = NBest("test", (Utterance("u", (Hypothesis("the кот", 0.0),), "the кот"),))
    arguments = given(form, test=test)
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        path.write_bytes(path.read_text(encoding="utf-8").encode("cp1251"))
    run(tmp_path / "out", *arguments, *WORD, "evaluation.lm_weight=1", "data.encoding=cp1251")
    for name in ("test.trn", "test.ref.trn"):
        assert read_transcripts(tmp_path / "out/nbest" / name) == {"u": "the кот"}


def test_a_nan_stops_the_run_before_it_clusters(tmp_path, given):
    arguments = given(dev=DEV, test=TEST)
    with (tmp_path / "test0").open("a") as file:
        file.write('{"id": "x", "hyps": [{"score": NaN, "text": "a"}]}\n')
    assert f"test0, line {len(TEST) + 1}: the score NaN" in refusal(tmp_path / "out", *arguments)
    assert not (tmp_path / "out/classes.tsv").exists()


@pytest.mark.parametrize(
    ("parts", "more", "words"),
    [
        ({}, [], "evaluation.test"),
        ({"test": TEST}, [], "needs weights"),
        ({"dev": DEV.on(DEV.ids, {}), "test": TEST}, [], "no references to tune on"),
        ({"dev": DEV, "test": [TEST, TEST]}, [], "Give both for each recogniser"),
        ({"dev": DEV, "test": TEST}, ["evaluation.word_penalty=1"], "Set both"),
        ({"dev": DEV, "test": TEST}, ["evaluation.dev=example"], "is the example"),
        ({"dev": DEV, "test": TEST}, ["evaluation.baseline=word"], "is not a model"),
        ({"dev": DEV, "test": TEST}, ["lm=none"], "needs a model"),
    ],
)
def test_refusals(tmp_path, given, parts, more, words):
    assert words in refusal(tmp_path / "out", *given(**parts), *more)


def test_compared_runs_share_one_table_and_one_warning(tmp_path, given, capfd):
    other = ("+compare.twin.seed=1", "+compare.unigram.lm.order=1")
    run(tmp_path / "out", *given(dev=DEV, test=respelt(TEST, str.upper)), *WORD, *other)
    assert capfd.readouterr().err.count("scored in its case") == 1
    table = (tmp_path / "out/report.md").read_text().split("Word error rate\n")[1].split("\n#")[0]
    rows = [[c.strip(" `") for c in line.split("|")[1:3]] for line in table.strip().split("\n")[2:]]
    own = [[label, "word"] for label in ("main", "twin", "unigram")]
    assert rows == [["all", "first pass"], ["all", "oracle"], *own]


@pytest.mark.parametrize("middle", ["F0= -1", "0-0 1-1 ||| WordScores= -1 ||| F0= -1"])
def test_translations_are_rescored_without_their_punctuation(tmp_path, toy_file, middle):
    texts = ["The sails ship.", "The ship sails.", "A cow feeds!", "Cow a feeds!"]
    rows = (f"{n // 2} ||| {text} ||| {middle} ||| -1.{n}\n" for n, text in enumerate(texts))
    (tmp_path / "lists").write_text("".join(rows))
    (tmp_path / "ref").write_text("the ship sails\na cow feeds\n")
    keys = [f"evaluation.test={tmp_path}/lists", f"evaluation.test_references={tmp_path}/ref"]
    keys += ["evaluation=nbest", "evaluation.lm_weight=1", "evaluation.normalize=true"]
    found = run(tmp_path / "out", f"data.train={toy_file}", "clusterer=none", "lm=word", *keys)
    assert found["wer"] == {"first_pass": pytest.approx(100 / 3), "rescored": 0, "oracle": 0}
    assert (
        tmp_path / "out/nbest/test.trn"
    ).read_text() == "The ship sails. (0)\nA cow feeds! (1)\n"
