from dataclasses import replace

import pytest
import torch

from clustlm.core.corpus import Factor
from clustlm.data.tags import coarse_name, lexicon, token_tags, word_tags
from tests.support.texts import corpus_of


@pytest.mark.parametrize(
    ("coarse", "fine"),
    {
        "nn": "nn nns-tl nn$ fw-nn-tl nn+bez",
        "NN": "NN1 NNP NNS",
        "VV": "VVFIN VVD",
        "*": "* *-hl",
        ".": ". , -- ---hl ( `` $. $(",
        "UNKNOWN": "_ nil UNC UNKNOWN",
    }.items(),
)
def test_coarse_names(coarse, fine):
    assert {coarse_name(tag) for tag in fine.split()} == {coarse}


@pytest.fixture
def tagged():
    """One word with 30 kinds of noun tag, then 10 kinds of verb tag."""
    names = ("</s>", *(f"N-{i}" for i in range(30)), *(f"V-{i}" for i in range(10)))
    values = torch.tensor([*range(1, 41), 0], dtype=torch.int32)
    return replace(corpus_of([["a"] * 40]), factors={"tag": Factor(values, names)})


def test_fine_tags_pool_their_weights(tagged):
    coarse = word_tags(tagged, lexicon(tagged), "coarse")
    _, tags, weights = coarse.of(torch.tensor([1]))
    assert [coarse.names[tag] for tag in tags] == ["N", "V"]
    assert weights.tolist() == pytest.approx([0.75, 0.25])


def test_tokens_keep_their_own_tags_or_take_their_words_commonest(tagged):
    tags = lexicon(tagged)
    assert token_tags(tagged, tags, "coarse").values.tolist() == [1] * 30 + [2] * 10 + [0]
    untagged = replace(tagged, factors={})
    assert token_tags(untagged, tags, "coarse").values.tolist() == [1] * 40 + [0]


def test_a_small_tag_set_is_coarse_already(toy):
    tags = lexicon(toy.train)
    assert word_tags(toy.train, tags, "coarse").names == tags.names
