import pytest
import torch

from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.data.tags import lexicon
from clustlm.evaluation import shannon
from clustlm.evaluation.shannon import evaluate_shannon, play, truncate
from clustlm.lm.models.class_word import class_word_model
from clustlm.lm.models.ngram import word_model


@pytest.fixture(scope="module")
def model(toy):
    return class_word_model(toy.train, toy.dev, lexicon(toy.train).commonest())


def test_with_bets_on_every_word_the_perplexity_is_the_models_own(model, toy):
    positions = truncate(toy.test, 80)
    game = play(model, toy.test, positions, len(model.vocabulary))
    own = model.log_probs(toy.test)[positions].mean().neg().exp()
    assert game.perplexity == pytest.approx(float(own))


@pytest.mark.parametrize("candidates", [1, 7, 60])
def test_ranks_and_bets_equal_those_of_a_sorted_list(model, toy, candidates, monkeypatch):
    monkeypatch.setattr(shannon, "rows_in_budget", lambda *_: 16)
    positions = truncate(toy.test, 1000)
    ranks, bets = [], []
    rows = model.distributions(toy.test, positions).tolist()
    for probs, word in zip(rows, toy.test.tokens[positions].tolist(), strict=True):
        order = sorted(range(len(probs)), key=probs.__getitem__, reverse=True)
        capital_left = 1 - sum(probs[best] for best in order[:candidates])
        ranks.append(order.index(word) + 1)
        listed = word in order[:candidates]
        bets.append(probs[word] if listed else capital_left / (len(probs) - candidates))
    game = play(model, toy.test, positions, candidates)
    assert min(ranks) <= candidates < max(ranks)
    assert game.ranks.tolist() == ranks
    assert game.bets.tolist() == pytest.approx(bets, rel=1e-3)


def test_a_seed_fixes_the_missing_words_and_none_is_a_boundary(toy):
    first, again, other = (truncate(toy.test, 50, seed).tolist() for seed in (0, 0, 1))
    assert first == again != other
    assert len(set(first)) == 50
    assert torch.equal(truncate(toy.test, 10**6), toy.test.tokens.nonzero()[:, 0])


def test_the_table_counts_an_unknown_word_as_missed(toy):
    model = word_model(toy.train, order=1, smoothing="absolute")
    words = [word for word, _ in model.next_words("", 12) if word != "</s>"]
    ranks = [rank for rank, (word, _) in enumerate(model.next_words("", 12), 1) if word in words]
    test = Corpus.from_sentences([[*words, "zebra"]], model.vocabulary)
    found = evaluate_shannon(model, test, candidates=8)
    figures = found.metrics["shannon"]
    assert (figures["sentences"], figures["mean_rank"]) == (12, pytest.approx(sum(ranks) / 11))
    counts = [figures[key] for key in ("rank_1", "ranks_1_to_5", "recognised")]
    assert counts == [sum(rank <= limit for rank in ranks) for limit in (1, 5, 8)]
    assert "1 of the missing words are outside the vocabulary" in found.notes[0]
    assert found.plots[0].curves["found"][1][-1] == pytest.approx(100 * 11 / 12)


def test_refuses_a_game_with_nothing_to_find(model):
    with pytest.raises(ClustlmError, match="None of the 2 missing words"):
        evaluate_shannon(model, Corpus.from_sentences(["zebra yak"], model.vocabulary))


@pytest.mark.parametrize("prefix", ["", "the old", ["zebra", "under"]])
def test_next_words_are_the_models_likeliest(model, prefix):
    everything = model.next_words(prefix, 10**6)
    probs = [p for _, p in everything]
    assert probs == sorted(probs, reverse=True)
    assert sum(probs) == pytest.approx(1)
    assert model.next_words(prefix, 3) == everything[:3]
    words, (best, p) = prefix.split() if isinstance(prefix, str) else prefix, everything[0]
    assert torch.tensor(p).log() == pytest.approx(
        model.score_words([[*words, best]])[0][len(words)]
    )


def test_gives_the_same_on_cuda(model, toy, pretend_cuda):
    expected = evaluate_shannon(model, toy.test, candidates=9).metrics["shannon"]
    with pretend_cuda:
        there = [to_device(value, torch.device("cuda", 0)) for value in (model, toy.test)]
        found = evaluate_shannon(*there, candidates=9).metrics["shannon"]
        best = there[0].next_words("the")
    assert found == pytest.approx(expected)
    assert best == model.next_words("the")
