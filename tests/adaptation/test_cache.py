import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.lm.caches import cache as cache_module
from clustlm.lm.caches.cache import make_cache
from clustlm.lm.caches.past import given_earlier, given_text
from clustlm.lm.chains.features import Feature, last_words
from tests.oracles.adaptation import cache_counts, events
from tests.oracles.emission import emission_by_id
from tests.support.texts import corpus_of, tiny_texts

TRAIN = [["a", "a", "a", "a", "b", "b", "b", "c", "c", "d"]]
VOCABULARY = corpus_of(TRAIN).vocabulary
PARTITION = Partition.from_labels(VOCABULARY, torch.arange(len(VOCABULARY)) % 2)
EMISSION = emission_by_id(TRAIN, PARTITION)


def text(*documents):
    return Corpus.from_documents(documents, VOCABULARY)


@given(
    st.lists(tiny_texts("abcdx", 0, 8), min_size=1, max_size=3),
    st.sampled_from([(), (1,), (2,), (1, 2)]),
    st.sampled_from([1.0, 0.9, 0.5]),
    st.sampled_from([None, 1, 11]),
    st.booleans(),
)
@pytest.mark.parametrize("of_classes", [False, True])
def test_counts_are_those_of_a_walk_through_the_document(
    monkeypatch, of_classes, documents, distances, decay, window, after_classes
):
    monkeypatch.setattr(cache_module, "STRIDE", 4)
    corpus, class_of = text(*documents), PARTITION.class_of.tolist()
    features = [Feature(d, PARTITION if after_classes else None) for d in distances]
    predicts = PARTITION if of_classes else None
    cache = make_cache("c", VOCABULARY, features, predicts, decay=decay, window=window)
    probs, totals = cache.recall(corpus)
    positions = torch.arange(len(corpus))
    dense = cache.distributions(corpus, positions)
    torch.testing.assert_close(dense[positions, corpus.tokens], probs)
    torch.testing.assert_close(dense.sum(1), torch.ones_like(probs))
    torch.testing.assert_close(cache.context_counts(corpus, positions), totals)

    at = 0
    for document in corpus.tokens.split(corpus.document_offsets.diff().tolist()):
        seen = events(document.tolist(), distances, class_of.__getitem__ if after_classes else int)
        for i, (context, _) in enumerate(seen):
            counts = cache_counts(seen[:i], context, decay, window, VOCABULARY.unknown)
            assert totals[at].item() == pytest.approx(counts.total())
            for word in range(len(VOCABULARY)) if counts else ():
                count = counts[word]
                if of_classes:
                    count = sum(n for w, n in counts.items() if class_of[w] == class_of[word])
                    count *= EMISSION[word]
                assert dense[at, word].item() == pytest.approx(count / counts.total())
            at += 1


def test_alternatives_see_the_earlier_first_pass_and_not_each_other():
    first_pass = text(["a b", "a c", "d"], ["b b", "c"])
    alternatives = text(["d", "d", "a", "b"])
    primed = given_earlier(alternatives, first_pass, torch.tensor([2, 2, 3, 4]))
    probs, totals = make_cache("c", VOCABULARY).recall(primed)
    assert totals[::2].tolist() == [6, 6, 0, 3]
    assert probs[[0, 2, 6]].tolist() == pytest.approx([0, 0, 2 / 3])


def test_a_given_text_is_matched_by_document():
    cache = make_cache("c", VOCABULARY, last_words(2))
    corpus = text(["a b"], ["a b"])
    assert cache.recall(given_text(corpus, text(["a b a c"], ["a b"])))[0][1::3].tolist() == [
        0.5,
        1,
    ]
    assert cache.recall(given_text(corpus, text(["a b a c"])))[0][1::3].tolist() == [0.5, 0.5]
    assert not cache.context_counts(given_text(corpus, text([]))).any()
    with pytest.raises(ClustlmError, match="3 documents"):
        given_text(corpus, text(["a"], ["a"], ["a"]))
    with pytest.raises(ClustlmError, match="another vocabulary"):
        given_text(corpus, corpus_of(["z"]))


def test_a_context_that_has_faded_away_is_unseen():
    corpus = text(["a b", *["c c c"] * 300, "a b"])
    probs, totals = make_cache("c", VOCABULARY, last_words(2), decay=0.5).recall(corpus)
    assert totals[-2] == 0 and probs.isfinite().all()
