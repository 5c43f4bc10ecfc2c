import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.counts.bigrams import class_pair_counts, count_bigrams
from clustlm.lm.fitting.held_out import HeldOutBigrams
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.ngram import class_bigram

LINES = st.lists(st.text("abcdef", min_size=1, max_size=6).map(" ".join), min_size=1, max_size=9)


@given(LINES, LINES, st.lists(st.integers(1, 7), min_size=9, max_size=9))
def test_the_quick_curve_is_the_class_bigrams_perplexity(train, dev, labels):
    vocabulary = clustlm.train(train).vocabulary.with_words("ab")
    train, dev = (clustlm.Corpus.from_sentences(lines, vocabulary) for lines in (train, dev))
    class_of, bigrams = torch.tensor([0, *labels])[: len(vocabulary)], count_bigrams(train)
    model = class_bigram(bigrams, clustlm.Partition.from_labels(vocabulary, class_of))
    pairs = class_pair_counts(bigrams, clustlm.Partition(vocabulary, class_of))
    found = HeldOutBigrams(dev).perplexity(class_of, pairs)
    assert found == pytest.approx(perplexity_of(model.log_probs(dev), dev), rel=1e-5)
