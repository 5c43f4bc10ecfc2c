import math
import random
from dataclasses import replace

import pytest
import torch

from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.evaluation.recognition.rescoring import ScoredLists, Weights, rescore
from clustlm.evaluation.recognition.scores import UNSEEN
from clustlm.evaluation.recognition.weights import best_of, tune_weights
from clustlm.evaluation.recognition.wer import word_errors
from clustlm.formats.nbest.files import read_nbest
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.lm.caches.cache import make_cache
from clustlm.lm.models.mixture import mix
from clustlm.lm.models.ngram import word_model
from tests.support.lists import toy_lists

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def trigram(toy):
    return word_model(toy.train)


def scores_of(lists, model):
    scored = ScoredLists(lists, CPU)
    scored.add("model", model)
    return scored.scores["model"].tolist()


def lists_of(**texts):
    made = (Utterance(k, tuple(Hypothesis(text, 0.0) for text in v)) for k, v in texts.items())
    return NBest("lists", tuple(made))


def wer(lists):
    return word_errors(lists.references, lists.first_pass()).wer


def test_a_total_is_the_weighted_sum(toy, trigram):
    unigram = word_model(toy.train, order=1)
    given = (
        Hypothesis("the ship the", -1, -4),
        Hypothesis("", -9, -1),
        Hypothesis("a cow", -2, -3),
    )
    weights = Weights({"three": 0.7, "one": 0.2}, word_penalty=1.5, first_pass_lm=0.1)
    lists = NBest("lists", (Utterance("u", given),))
    found, _ = rescore(lists, {"one": unigram, "three": trigram}, weights=weights)

    def total(h):
        models = 0.7 * trigram.score([h.text])[0] + 0.2 * unigram.score([h.text])[0]
        return h.score + 0.1 * h.lm + models + 1.5 * len(h.text.split())

    expected = sorted(given, key=total, reverse=True)
    assert [h[:2] for h in found.hypotheses] == [h[:2] for h in expected]
    assert [h.score + h.lm for h in found.hypotheses] == pytest.approx([*map(total, expected)])


def test_an_unseen_word_has_one_probability_in_every_model(toy):
    for order in (1, 3):
        model = word_model(toy.train, order=order)
        first, _, end = model.score_words(["the zebra"])[0]
        assert scores_of(lists_of(u=["the zebra"]), model) == pytest.approx([first + UNSEEN + end])


def test_lists_in_another_case_are_scored_in_the_models(trigram):
    lists = lists_of(u=["THE SHIP", "The Ship"])
    assert scores_of(lists, trigram) == pytest.approx(trigram.score(["the ship"] * 2))


def test_an_adaptive_model_sees_the_earlier_first_pass_of_its_recording_alone(toy, trigram):
    model = mix([trigram, make_cache("cache", trigram.vocabulary)], toy.dev)
    model = replace(model, running_weights=torch.tensor([[1, 0], [0.5, 0.5]]).double())
    lists = lists_of(
        a_1=["the ship sails", "the cow feeds"],
        b_1=["the judge hears"],
        a_2=["a cow", "a ship", "a judge"],
        b_2=["a judge", ""],
    )
    lists = lists.on(lists.ids, dict.fromkeys(lists.ids, "the cow the cow"))
    before = {"a_2": "the ship sails </s>", "b_2": "the judge hears </s>"}
    counts = trigram.vocabulary.counts + 0.5  # an empty cache is this unigram

    def cached(word, earlier):
        if earlier:
            return earlier.count(word) / len(earlier)
        return float(counts[trigram.vocabulary.index[word]] / counts.sum())

    def by_hand(earlier, text):
        pairs = zip([*text.split(), "</s>"], trigram.score_words([text])[0], strict=True)
        return sum(math.log((math.exp(p) + cached(word, earlier)) / 2) for word, p in pairs)

    pairs = [(before.get(u.id, "").split(), h.text) for u in lists.utterances for h in u.hypotheses]
    assert scores_of(lists, model) == pytest.approx([by_hand(*pair) for pair in pairs])


def test_tuning_comes_near_the_best_of_a_grid():
    generator = torch.Generator().manual_seed(0)
    errors = torch.randint(4, (3000,), generator=generator)
    noise = torch.randn(3000, 2, generator=generator).double() * torch.tensor([1.0, 2.0])
    features, owner = (noise - errors[:, None]) * torch.tensor([1e3, 1.0]), torch.arange(3000) // 6

    def errors_at(weights):
        totals = (features @ weights).view(-1, 6)
        return int(errors.view(-1, 6).gather(1, totals.argmax(1, keepdim=True)).sum())

    weights = tune_weights(features, errors, owner)
    grid = [errors_at(features.new_tensor([1e-3, w / 50])) for w in range(100)]
    # The best estimate weighs each noisy copy by the inverse of its variance.
    assert weights[1] / weights[0] / 1e3 == pytest.approx(1 / 4, abs=0.06)
    assert errors_at(weights) <= 1.05 * min(grid) < min(grid[0], grid[-1])


def test_the_first_of_equal_totals_wins():
    totals, owner = torch.tensor([1.0, 2, 2, -5, 0, 0]), torch.tensor([0, 0, 0, 1, 2, 2])
    assert best_of(totals, owner, 3).tolist() == [1, 3, 4]


def test_tuned_weights_carry_over_and_never_read_the_test_references(trigram):
    dev, test = toy_lists(seed=1), toy_lists(seed=2)
    found, weights = rescore(test, trigram, dev=dev)
    assert wer(found) < 0.7 * wer(test)
    blind, same = rescore(test.on(test.ids, {}), trigram, dev=dev)
    assert (blind.texts, same) == (found.texts, weights)


def test_the_recognisers_units_do_not_matter(trigram):
    def scaled(u):
        return replace(
            u, hypotheses=tuple(h._replace(score=20 * h.score - 1e4) for h in u.hypotheses)
        )

    lists = toy_lists()
    other = NBest("scaled", tuple(map(scaled, lists.utterances)))
    (first, plain), (second, large) = (rescore(own, trigram, dev=own) for own in (lists, other))
    assert first.first_pass() == second.first_pass()
    assert large.models["word"] == pytest.approx(20 * plain.models["word"], rel=1e-3)
    assert large.scale == pytest.approx(plain.scale / 20, rel=1e-3)


def test_the_oracle_and_the_first_pass_equal_loops():
    lists = toy_lists()
    known = dict(random.Random(0).sample(sorted(lists.references.items()), 20))
    scored = ScoredLists(lists.on(lists.ids, known), CPU)
    errors = [
        [int(word_errors({"u": u.reference}, {"u": h.text}).errors) for h in u.choices]
        for u in lists.utterances
        if u.id in known
    ]
    assert scored.oracle().errors.tolist() == [min(own) for own in errors]
    assert scored.first_pass().errors.tolist() == [own[0] for own in errors]


def test_librispeechs_first_pass_and_oracle(data_dir):
    scored = ScoredLists(read_nbest(data_dir / "nbest" / "test_other.jsonl.gz"), CPU)
    assert scored.first_pass().totals == [52343, 7148, 743, 1026]  # sclite's
    assert round(scored.oracle().wer, 2) == 13.21


def test_lists_with_nothing_to_learn_keep_their_order(trigram, caplog):
    dev = lists_of(u=["the ship"]).on(["u"], {"u": "a ship"})
    test = toy_lists()
    found, weights = rescore(test, trigram, dev=dev)
    assert found.texts == test.texts and "nothing is tuned" in caplog.text
    assert all(math.isfinite(h.lm) for h in found.hypotheses) and weights.models == {"word": 0}


def test_refusals(trigram):
    lists = lists_of(u=["a"])
    with pytest.raises(ClustlmError, match="needs weights"):
        rescore(lists, trigram)
    with pytest.raises(ClustlmError, match="no references"):
        rescore(lists, trigram, dev=lists)
    with pytest.raises(ClustlmError, match="same names"):
        rescore(lists, trigram, weights=Weights({"other": 1.0}))


def test_the_same_order_on_cuda(trigram, pretend_cuda):
    lists = toy_lists()
    with pretend_cuda:
        found, _ = rescore(lists, to_device(trigram, torch.device("cuda")), dev=lists)
    assert found.texts == rescore(lists, trigram, dev=lists)[0].texts
