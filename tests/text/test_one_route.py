"""Every door from text to a model's ids gives one answer, under every kind of `Reading`."""

import json
import math
from itertools import chain

import pytest
import sentencepiece
import tokenizers
import torch
from hypothesis import example, given, strategies as st

import clustlm
from clustlm import Corpus
from clustlm.data.sentences import corpus_of
from clustlm.evaluation.recognition.scores import encode, line_scores
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from tests.support.cli import shell
from tests.support.texts import toy_sentences

RAW = [f"{' '.join(words).capitalize()}." for words in toy_sentences(count=12)]
RAW += ["A café, Mr. Lee said. The [old ship](thing) sails!"]
TOKENS = [
    *[
        "The",
        "the",
        "ship",
        "sails.",
        "A",
        "cow!",
        "zebra",
        "Mr.",
        "café",
        "café",
        "<s>",
        "</s>",
        "<unk>",
        ",",
        "?",
    ]
]
TOKENS += ["[old ship](thing)", "\xa0", "\t", "\ufeffthe", "</S>"]
LINES = st.lists(
    st.lists(st.sampled_from(TOKENS), max_size=8).map(" ".join), min_size=1, max_size=4
)
READINGS = {
    "plain": {},
    "lower": {"lowercase": True},
    "exact": {"tokenize": "exact"},
    "prose": {"tokenize": "prose"},
    "lower prose": {"tokenize": "prose", "lowercase": True},
    "slots": {"method": "slots"},
    "sentencepiece": {},
    "bytes": {"lowercase": True},
    "pieces of prose": {"tokenize": "prose"},
}


@pytest.fixture(scope="module", params=READINGS)
def saved(request, tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("route"), dict(READINGS[request.param])
    (file := folder / "text").write_text("\n".join(RAW), "utf-8")
    if request.param in ("sentencepiece", "pieces of prose"):
        options = {"model_prefix": folder / "p", "vocab_size": 70, "minloglevel": 2}
        sentencepiece.SentencePieceTrainer.train(input=file, **options)
        keys["tokenizer"] = f"{folder}/p.model"
    if request.param == "bytes":
        keys["tokenizer"] = tokenizers.ByteLevelBPETokenizer()
        keys["tokenizer"].train_from_iterator(RAW, vocab_size=300, show_progress=False)
    clustlm.save(clustlm.train(clustlm.read(file, **keys)), folder / "model")
    return folder


def without_empty(corpus):
    return corpus.select(corpus.sentence_offsets.diff() > 1)


@given(LINES)
@example(["The ship sails. A cow eats grass."])
@example(["a cow </s> <s> the ship", "", "<s> </s>", "<s> the ship </s>"])
def test_all_doors_give_one_answer(saved, lines):
    folder, model = saved, clustlm.load(saved / "model")
    vocabulary = model.vocabulary
    words, totals = model.score_words(lines), model.score(lines)
    assert totals == pytest.approx([*map(sum, words)]) and len(totals) == len(lines)

    corpus = Corpus.from_sentences(lines, vocabulary)
    assert model.log_probs(corpus).tolist() == pytest.approx([*chain(*words)])

    rows = shell("score", folder / "model", given="".join(f"{s}\n" for s in ["", *lines]).encode())
    found = [float(row.split()[0]) * math.log(10) for row in rows.splitlines()[1:]]
    assert found == pytest.approx(totals, abs=1e-4)

    lists = NBest("lists", (Utterance("u", tuple(Hypothesis(line, 0.0) for line in lines)),))
    assert encode(lists, vocabulary).tokens.tolist() == corpus.tokens.tolist()

    scorer = clustlm.Scorer(model)
    scorer.feed(lines)
    assert scorer.document.tokens[:-1].tolist() == corpus.tokens.tolist()

    # A data set and a perplexity leave out the empty sentences, and only those.
    filled = without_empty(corpus)
    if len(filled):
        assert corpus_of(lines, vocabulary).tokens.tolist() == filled.tokens.tolist()
        scores = model.log_probs(filled)[filled.scored()]
        assert model.perplexity(lines) == pytest.approx(float(scores.mean().neg().exp()))

    live, alone = clustlm.Live(model), Corpus.from_sentences(lines[:1], vocabulary)
    live.feed(lines[0])
    live.end_sentence()
    fed = Corpus(vocabulary, live._tokens, torch.tensor([0, len(live._tokens)]))
    assert without_empty(fed).tokens.tolist() == without_empty(alone).tokens.tolist()


def test_a_marker_between_words_ends_a_sentence():
    model = clustlm.train(["a b", "c d", "a b c d"])
    apart = [*chain(*model.score_words(["a b", "c d"]))]
    for line in ("a b </s> <s> c d", "<s> a b </s> c d </s>", ["a", "b", "<s>", "c", "d"]):
        assert model.score_words([line]) == [apart]
        assert model.perplexity([line]) == pytest.approx(math.exp(-sum(apart) / 6))
    live = clustlm.Live(model)
    for words in ("<s> a", "b </s> <s>", "</s>", "c", "<s> d"):
        live.feed(words)
    assert [model.vocabulary.words[w] for w in live._tokens] == [
        "a",
        "b",
        "</s>",
        "</s>",
        "c",
        "</s>",
        "d",
    ]


def test_rescoring_cuts_prose_and_adapts_to_whole_earlier_utterances(tmp_path):
    (file := tmp_path / "text").write_text("\n".join(RAW), "utf-8")
    model = clustlm.train(clustlm.read(file, tokenize="prose", lowercase=True))
    texts = [["The ship sails. A cow hears.", "The ship."], ["A cow. The ship. A cow.", "A ship."]]
    rows = (
        {"id": f"talk-{n}", "hyps": [{"text": t, "score": 0} for t in hyps]}
        for n, hyps in enumerate(texts)
    )
    (tmp_path / "lists.jsonl").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    corpus = encode(clustlm.read_nbest(tmp_path / "lists.jsonl"), model.vocabulary)
    expected = model.score([*chain(*texts)])
    assert line_scores(model.log_probs(corpus), corpus).tolist() == pytest.approx(expected)
    earlier = len(model.score_words(texts[0])[0])
    assert (corpus.past.ends - corpus.past.starts).tolist() == [0] * 3 + [earlier] * 4
