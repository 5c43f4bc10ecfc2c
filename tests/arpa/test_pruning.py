import math
import shutil
import subprocess

import pytest
from hypothesis import given, settings

import clustlm
from clustlm.arpa.conversion import to_backoff
from clustlm.arpa.pruning import worth
from clustlm.arpa.traffic import Traffic
from clustlm.methods.exports import Arpa
from tests.oracles import arpa, pruning as oracle
from tests.support.hard_words import write_sentences
from tests.support.texts import tiny_texts, toy_sentences


def written(model, path, **keys):
    clustlm.export(model, path, **keys)
    return arpa.parse(path.read_text())


@settings(max_examples=8)
@given(tiny_texts("abcd", min_sentences=4, max_sentences=8))
def test_a_trigrams_worth_is_the_relative_entropy_of_dropping_it(tmp_path, sentences):
    model = clustlm.train(sentences)
    table, trie = written(model, tmp_path / "lm.arpa"), to_backoff(model, Arpa(), 0)
    names = [*model.vocabulary.words, "<s>"]
    trigrams = [tuple(names[word] for word in row) for row in trie.listed()[2].symbols.tolist()]
    expected = [oracle.relative_entropy(table, oracle.without(table, ngram)) for ngram in trigrams]
    assert worth(trie, Traffic.of(trie), 3)[2].tolist() == pytest.approx(expected, 0.03, 2e-5)


@pytest.mark.parametrize("keys", [{"max_ngrams": 500}, {"prune": 1e-3}, {"order": 2}], ids=str)
@pytest.mark.parametrize("classic", [False, True])
def test_a_pruned_model_is_closed_and_normalised(tmp_path, keys, classic):
    model = clustlm.train(toy_sentences(), order=4)
    whole = written(model, tmp_path / "whole.arpa")
    table = written(model, tmp_path / "lm.arpa", classic=classic, **keys)
    assert table.keys() < whole.keys()
    assert 0.9 * keys.get("max_ngrams", 0) < len(table) <= keys.get("max_ngrams", math.inf)
    assert all(ngram[1:] in table and ngram[:-1] in table for ngram in table if len(ngram) > 1)
    for history in [*table][1::7]:
        total = sum(oracle.prob(table, history, word) for word in oracle.words_of(table))
        assert total == pytest.approx(1, abs=1e-4)


def test_a_kneser_ney_model_prunes_better_than_by_the_classic_method(tmp_path):
    model, test = clustlm.train(toy_sentences(count=200)), toy_sentences(seed=5)
    ours, classic = (
        clustlm.export(model, tmp_path / "lm.arpa", max_ngrams=350, classic=classic, test=test)
        for classic in (False, True)
    )
    assert ours["perplexity"] < 0.98 * classic["perplexity"]


def test_too_small_a_size_is_refused(tmp_path):
    with pytest.raises(clustlm.ClustlmError, match="cannot hold the model's"):
        clustlm.export(clustlm.train(toy_sentences()), tmp_path / "lm.arpa", max_ngrams=5)


def test_cutoffs_keep_the_ngrams_seen_often_enough(tmp_path):
    sentences = toy_sentences()
    table = written(clustlm.train(sentences, cutoffs=[0, 1, 2]), tmp_path / "lm.arpa")
    for n, cutoff in ((2, 1), (3, 2)):
        padded = [("<s>", *words, "</s>") for words in sentences]
        seen = [words[i : i + n] for words in padded for i in range(len(words) - n + 1)]
        assert {g for g in table if len(g) == n} == {g for g in seen if seen.count(g) > cutoff}


@pytest.mark.skipif(not shutil.which("lmplz"), reason="lmplz is not on PATH")
def test_cutoffs_agree_with_lmplz(tmp_path):
    sentences, test = toy_sentences(count=200), toy_sentences(seed=5)
    command = ["lmplz", "-o3", "-S100M", "--discount_fallback", "--prune", "0", "1", "2"]
    command += [
        "--text",
        write_sentences(tmp_path / "text", sentences),
        "--arpa",
        tmp_path / "k.arpa",
    ]
    subprocess.run(command, check=True, capture_output=True)
    ours = clustlm.train(sentences, cutoffs=[0, 1, 2]).perplexity(test)
    assert ours == pytest.approx(clustlm.load(tmp_path / "k.arpa").perplexity(test), rel=5e-3)
