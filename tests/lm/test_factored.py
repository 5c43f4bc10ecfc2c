import pytest
import torch

from clustlm.core.classes import Clustering
from clustlm.core.errors import ClustlmError
from clustlm.data.dataset import read_dataset
from clustlm.data.sources import conllu
from clustlm.data.tags import lexicon
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.factored import factored_model, usual_paths
from clustlm.lm.models.hierarchical import hierarchical_model
from clustlm.lm.models.ngram import word_model
from tests.support.model_suite import ModelSuite


class TestFactored(ModelSuite):
    @pytest.fixture
    def build(self):
        return lambda data: factored_model(data.train, data.dev, lexicon(data.train))


def test_a_path_of_words_is_the_word_model(toy):
    model = factored_model(toy.train, toy.dev, paths=["word2 word1"], tune=False)
    assert torch.equal(model.log_probs(toy.test), word_model(toy.train).log_probs(toy.test))


@pytest.mark.parametrize("factor", ["tag", "class"])
def test_a_path_through_one_factor_is_the_hierarchical_model(toy, factor):
    tags = lexicon(toy.train)
    path = f"word2 {factor}2 word1 {factor}1"
    model = factored_model(toy.train, toy.dev, tags, tags.commonest(), paths=[path])
    expected = hierarchical_model(toy.train, toy.dev, Clustering(tags.commonest()))
    torch.testing.assert_close(model.log_probs(toy.test), expected.log_probs(toy.test))


def test_the_usual_paths():
    assert usual_paths(["word", "lemma", "tag", "class"], 3) == [
        "word2 lemma2 tag2 word1 lemma1 tag1",
        "word2 lemma2 word1 lemma1 tag2 tag1",
        "word2 class2 word1 class1",
        "word2 word1 class2 class1",
    ]
    assert usual_paths(["word", "tag"], 2) == ["word1 tag1"]


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (None, "only words"),
        (["word"], "not a factor and a distance"),
        (["word0"], "not a factor and a distance"),
        (["word1 lemma1"], "lemma1 needs data=conllu"),
        (["class1"], "class1 needs a clusterer"),
    ],
)
def test_bad_paths_are_refused(toy, paths, message):
    with pytest.raises(ClustlmError, match=message):
        factored_model(toy.train, toy.dev, paths=paths)


def test_factors_help_on_a_treebank(data_dir):
    data = read_dataset(conllu(f"{data_dir}/ud/ar_pud/*.conllu.gz"))
    words = factored_model(data.train, data.dev, paths=["word2 word1"])
    factors = factored_model(data.train, data.dev, lexicon(data.train))
    before, after = (perplexity_of(m.log_probs(data.test), data.test) for m in (words, factors))
    assert after < 0.95 * before
