from collections import Counter
from unittest import mock

import pytest
import torch
from hypothesis import given

from clustlm.clustering.judge import judge
from clustlm.core.classes import Partition
from clustlm.counts import bigrams as module
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.reader import stream_bigrams
from clustlm.data.sources import Sources
from clustlm.text.reading import Reading
from clustlm.text.words.records import Source
from tests.support.texts import corpus_of, tiny_texts


def as_counter(bigrams):
    words = bigrams.vocabulary.words
    rows = zip(
        bigrams.first.tolist(), bigrams.second.tolist(), bigrams.counts.tolist(), strict=True
    )
    return Counter({(words[v], words[w]): n for v, w, n in rows})


@given(tiny_texts(max_sentences=30))
def test_counting_in_chunks_equals_counting_pairs(text):
    expected = Counter(p for s in text for p in zip(["</s>", *s], [*s, "</s>"], strict=True))
    lines = Source("text", lambda: (" ".join(sentence) + "\n" for sentence in text))
    with mock.patch.object(module, "CHUNK_SIZE", 5):
        streamed, counted = (
            stream_bigrams(Sources(Reading(), lines)),
            count_bigrams(corpus_of(text)),
        )
    assert as_counter(streamed) == as_counter(counted) == expected
    assert streamed.vocabulary.words == counted.vocabulary.words


def test_one_class_a_word_is_judged_as_the_word_bigram(toy):
    bigrams, vocabulary = count_bigrams(toy.train), toy.train.vocabulary
    alone = Partition(vocabulary, torch.arange(len(vocabulary)))
    conditional = bigrams.counts.double() / vocabulary.counts[bigrams.first]
    expected = (-(bigrams.counts * conditional.log()).sum() / bigrams.counts.sum()).exp()
    assert judge(bigrams, alone)["train_perplexity"] == pytest.approx(expected.item())
