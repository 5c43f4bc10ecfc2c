"""Semantic classes and domains against Eq. 2 and 3 of Kneser and Peters (1997)."""

import math

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.clustering.domains import cluster_documents, document_items
from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.semantic import semantic_classes, word_items
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.counts.documents import count_documents, cut_documents
from tests.oracles.adaptation import domain_likelihood, semantic_likelihood
from tests.support.texts import corpus_of, tiny_texts

both_engines = pytest.mark.parametrize("engine", ["torch", "fused"])
texts = st.lists(tiny_texts("abcdef", 1, 3), min_size=5, max_size=8).map(
    lambda documents: [*documents, [list("abcdef")]]
)


def encode(documents):
    vocabulary = corpus_of([s for document in documents for s in document]).vocabulary
    return Corpus.from_documents(documents, vocabulary)


def listed(corpus):
    return [d.tolist() for d in corpus.tokens.split(corpus.document_offsets.diff().tolist())]


def assert_gains(engine, items, movable, likelihood):
    start = [0, *(1 + i % 3 for i in range(len(items) - 1))]
    state = Pooled(items, torch.tensor(start), MaximumLikelihood(), 3)
    assert state.value() + items.constant == pytest.approx(likelihood(start))
    scorer = choose_engine(engine, MaximumLikelihood(), torch.device("cpu"))(state)
    ids = torch.arange(1, movable + 1)
    for target in (1, 2, 3):
        moved = ([*start[:i], target, *start[i + 1 :]] for i in ids.tolist())
        expected = [  # a move changes the class, and leaves none empty
            likelihood(classes) - likelihood(start) if classes != start else -math.inf
            for classes in moved
        ]
        gains = scorer.gains(ids, torch.full_like(ids, target))
        assert gains.tolist() == pytest.approx(expected, abs=1e-9)


@both_engines
@given(documents=texts)
def test_gains_equal_brute_force(engine, documents):
    corpus = encode(documents)
    table, words = count_documents(corpus), listed(corpus)
    assert_gains(engine, word_items(table), 6, lambda c: semantic_likelihood(words, c))
    assert_gains(
        engine, document_items(table), len(words), lambda d: domain_likelihood(words, d[1:])
    )


@both_engines
def test_the_topics_of_the_toy_text_are_found(engine, toy):
    documents, index = listed(toy.train), toy.train.vocabulary.index
    found = semantic_classes(toy.train, num_classes=5, engine=engine)
    classes, topics = found.partition, ("ship sails", "cow feeds", "court hears")
    assert all(classes[noun] == classes[verb] for noun, verb in map(str.split, topics))
    assert len({classes[word] for word in ("ship", "cow", "court", "the")}) == 4
    likelihood = semantic_likelihood(documents, classes.class_of.tolist())
    perplexity = math.exp(-likelihood / len(toy.train))
    assert found.findings.metrics["semantic_perplexity"] == pytest.approx(perplexity)

    domains = cluster_documents(toy.train, num_domains=3, engine=engine)
    expected = domain_likelihood(documents, domains.domain_of.tolist())
    assert domains.findings.metrics["criterion"] == pytest.approx(expected)
    nouns = []
    for number, *_, telling in domains.findings.tables[0].rows:
        present = set(domains.text(number).tokens.tolist())
        (noun,) = [word for word in ("ship", "cow", "court") if index[word] in present]
        assert noun in telling.split()[:2]
        nouns.append(noun)
    assert len(set(nouns)) == 3


def test_empty_documents_keep_their_numbers_and_fill_no_domain():
    corpus = encode([[], ["a a", "a"], [], ["b b"], ["a"], []])
    domains = cluster_documents(corpus, num_domains=2)
    lines = [line.split("\t") for line in domains.findings.files["domains.tsv"].splitlines()[1:]]
    assert [line[0] for line in lines] == list("123456")
    assert [lines[i][1:] for i in (1, 3, 4)] == [
        ["1", "1", "a a a"],
        ["3", "2", "b b"],
        ["4", "1", "a"],
    ]
    assert semantic_classes(corpus, num_classes=2).partition.num_classes == 2
    with pytest.raises(ClustlmError, match="3 document"):
        cluster_documents(corpus, num_domains=4)


@given(st.lists(tiny_texts("ab", 0, 9), min_size=1, max_size=4), st.integers(1, 30))
def test_pieces_end_with_sentences_and_keep_the_documents_apart(documents, length):
    corpus = Corpus.from_documents(documents, corpus_of(["a b"]).vocabulary)
    cuts = cut_documents(corpus, length).document_offsets
    assert set(corpus.document_offsets.tolist()) <= set(cuts.tolist())
    assert length < 8 or set(cuts.tolist()) <= set(corpus.sentence_offsets.tolist())
    assert all(0 < size < 2 * length for size in cuts.diff().tolist())


def test_an_unseen_word_joins_the_words_that_started_with_it():
    documents = [[["Ada", "Bo", "Ada"]], [["cod", "eel", "cod"]]] * 3
    text = encode(documents)
    text = text.on(text.vocabulary.with_words(["Zed", "zander"]))
    found = semantic_classes(text, num_classes=2, start="spelling", min_count=1).partition
    zed, ada, cod, zander = found.class_of[text.vocabulary.encode(["Zed", "Ada", "cod", "zander"])]
    assert zed == ada != cod == zander
