"""What every `LanguageModel` must do. Subclass `ModelSuite` and give a `build` fixture."""

from dataclasses import replace

import pytest
import torch

import clustlm
from clustlm.core.corpus import Corpus
from clustlm.core.values import to_device
from tests.support.stepping import check_scorer

ODD_SENTENCES = ["never met before", "the the the the", "under", "", "sails ship a old in"]
OF_THE_TESTS = ("corpus", "cut")
"""The parameters on which no model depends."""
BUILT = {}


class ModelSuite:
    @pytest.fixture
    def build(self):
        """A function from a `Dataset` to the model, on the dataset's device."""
        raise NotImplementedError

    @pytest.fixture
    def model(self, build, toy, request):
        """It is built once for each set of a subclass's parameters, so no test may change it."""
        given = request.node.callspec.params if hasattr(request.node, "callspec") else {}
        key = request.cls, repr(sorted((k, v) for k, v in given.items() if k not in OF_THE_TESTS))
        if key not in BUILT:
            BUILT[key] = build(toy)
        return BUILT[key]

    @pytest.fixture(params=["test text", "unseen histories"])
    def corpus(self, request, toy):
        if request.param == "test text":
            return toy.test
        return Corpus.from_documents([ODD_SENTENCES, [], ODD_SENTENCES[::-1]], toy.test.vocabulary)

    def test_is_normalised_and_its_calls_agree(self, model, corpus):
        positions = torch.arange(len(corpus))
        distributions = model.distributions(corpus, positions)
        assert distributions.min() > 0
        ones = torch.ones(len(corpus), dtype=torch.float64)
        torch.testing.assert_close(distributions.sum(1), ones, rtol=0, atol=1e-5)

        log_probs = model.log_probs(corpus)
        close = {"rtol": 1e-5, "atol": 1e-6}
        torch.testing.assert_close(
            log_probs, distributions[positions, corpus.tokens].log(), **close
        )
        torch.testing.assert_close(list(model.breakdown(corpus).values())[-1], log_probs, **close)

        generator = torch.Generator().manual_seed(0)
        some = torch.randint(len(corpus), (9,), generator=generator)
        values = torch.rand(len(model.vocabulary), 3, dtype=torch.float64, generator=generator)
        torch.testing.assert_close(model.distributions(corpus, some), distributions[some], **close)
        expected = distributions[some] @ values
        torch.testing.assert_close(model.expectations(corpus, some, values), expected, **close)

    @pytest.mark.parametrize("cut", [0, 3, 50, 131])
    def test_never_looks_ahead(self, model, toy, cut):
        """Every token from `cut` on changes, sentence ends too, but for the documents' last."""
        corpus = toy.test
        tokens = corpus.tokens.clone()
        tokens[cut:] = (tokens[cut:].flip(0) + 1) % 20
        tokens[corpus.document_offsets[1:] - 1] = 0
        changed, positions = replace(corpus, tokens=tokens), torch.arange(cut + 1)
        torch.testing.assert_close(model.log_probs(changed)[:cut], model.log_probs(corpus)[:cut])
        torch.testing.assert_close(
            model.distributions(changed, positions), model.distributions(corpus, positions)
        )

    def test_a_scorer_gives_the_same_word_by_word(self, model, corpus):
        check_scorer(model, corpus.select(torch.arange(corpus.num_sentences) < 5))

    def test_survives_saving(self, model, toy, tmp_path):
        clustlm.save(model, tmp_path / "model")
        loaded = clustlm.load(tmp_path / "model", device="cpu")
        assert loaded.vocabulary.words == model.vocabulary.words
        assert torch.equal(loaded.log_probs(toy.test), model.log_probs(toy.test))

    def test_gives_the_same_on_cuda(self, build, model, toy, pretend_cuda):
        def outputs(model, corpus):
            positions = torch.arange(20, device=corpus.device)
            values = model.vocabulary.counts.double()[:, None]
            return [
                model.log_probs(corpus),
                model.distributions(corpus, positions),
                model.expectations(corpus, positions, values),
            ]

        def on_cuda():
            data = to_device(toy, torch.device("cuda", 0))
            results = outputs(build(data), data.test)
            assert {result.device.type for result in results} == {"cuda"}
            return [result.cpu() for result in results]

        expected = outputs(model, toy.test)
        if torch.cuda.is_available():
            torch.testing.assert_close(on_cuda(), expected, rtol=1e-3, atol=1e-5)
        with pretend_cuda:
            pretended = on_cuda()
        torch.testing.assert_close(pretended, expected, rtol=1e-5, atol=1e-6)


def check_on_real_text(model, test):
    """At sampled positions of the Penn Treebank: it sums to 1, and later words change nothing."""
    generator = torch.Generator().manual_seed(0)
    positions = torch.randint(len(test), (300,), generator=generator)
    distributions = model.distributions(test, positions)
    assert distributions.sum(1).tolist() == pytest.approx([1] * 300, abs=1e-5)
    scored = distributions[torch.arange(300), test.tokens[positions]].log()
    torch.testing.assert_close(scored, model.log_probs(test)[positions], rtol=0, atol=1e-5)
    for row, cut in enumerate(positions[:8].tolist()):
        tokens = test.tokens.clone()
        tokens[cut:-1] = torch.randint(9999, (len(test) - cut - 1,), generator=generator)
        again = model.distributions(replace(test, tokens=tokens), torch.tensor([cut]))
        torch.testing.assert_close(again[0], distributions[row])
