"""The prior from spelling in both engines, and the classes of unseen words."""

import random
from dataclasses import replace
from itertools import pairwise

import pytest
import torch
from hypothesis import given, settings, strategies as st

import clustlm
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.moves import Moves
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.prior import Prior
from clustlm.core.words.traits import SCALES, STRENGTH, shape
from clustlm.counts.bigrams import count_bigrams
from tests.clustering.test_exchange import ENGINES, both_engines, items_of
from tests.oracles import criteria as slow
from tests.support.cli import run, shell
from tests.support.texts import corpus_of

WORDS = ["walked", "talked", "Anna", "Hanna", "12", "1-2", "走了", "来了"]


def oracle(text, classes):
    def traits_of(word):
        return shape(word), word[-1:], word[-2:], word[-3:], word[0].lower()

    prior = slow.spelling_prior(classes, 1.5, traits_of, SCALES, STRENGTH)
    return slow.maximum_likelihood(text, classes) + prior


def rare_text(count=400, seed=0):
    """Most nouns and verbs are seen once, many of them beside words that tell nothing."""
    draw = random.Random(seed)

    def word(ending):
        letters = "ab" if draw.random() < 0.5 else "bcdfghklmnprstaeiou"
        return "ver" + "".join(draw.choices(letters, k=2 if letters == "ab" else 5)) + ending

    return [
        ["the", word("ung"), word("te"), "."]
        if draw.random() < 0.5
        else ["we", word("te"), word("ung"), "."]
        for _ in range(count)
    ] + [["so", word(draw.choice(["te", "ung"])), "."] for _ in range(count)]


@pytest.fixture(scope="module")
def classes():
    return clustlm.cluster(rare_text(), 8, method="morphological", start="random")


def test_shapes_in_any_script():
    shapes = {
        "Ärger": "A",
        "ζωή": "a",
        "Жук": "A",
        "走": "a",
        "٣": "9",
        "«": ".",
        "x-Ray": "a-",
        "'Tis": "A",
    }
    assert {word: shape(word) for word in shapes} == shapes


@both_engines
@settings(max_examples=10)
@given(
    text=st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=5), max_size=5),
    labels=st.lists(st.integers(1, 3), min_size=9, max_size=9),
)
def test_every_gain_equals_a_recomputation(engine, text, labels):
    text = [*text, WORDS]
    bigrams, criterion = count_bigrams(corpus_of(text)), MaximumLikelihood()
    items = replace(items_of(bigrams), prior=Prior.of(bigrams.vocabulary, 1.5))
    words, ids = bigrams.vocabulary.words[1:-1], torch.arange(1, 9)
    state = Pooled(items, torch.tensor([0, *labels]), criterion, 4)
    classes, scorer = dict(zip(words, labels, strict=False)), ENGINES[engine](state)
    assert (before := state.value()) == pytest.approx(oracle(text, classes))
    for target in (1, 2, 3, 4):
        expected = [slow.gain(oracle, text, classes, w, target, criterion) for w in words]
        assert scorer.gains(ids, ids * 0 + target).tolist() == pytest.approx(expected, abs=1e-9)
    state.may_empty, targets = True, state.class_of[1:4] % 3 + 1
    together = Moves(state, ids[:3], targets).gain()
    scorer.move(ids[:3], targets)
    after = oracle(text, classes | dict(zip(words, targets.tolist(), strict=False)))
    assert (state.value(), before + together) == pytest.approx((after, after))


@both_engines
def test_spelling_settles_the_words_that_their_neighbours_do_not(engine):
    text, steps = rare_text(), []
    endings = {word: word[-2:] for line in text for word in line if len(word) > 5}
    keys = {"anneal_sweeps": 12, "engine": engine, "start": "random"}
    found = clustlm.cluster(text, 8, method="morphological", progress=steps.append, **keys)
    assert found.num_classes == 8
    assert found.agreement(endings).many_to_one > 0.99
    assert clustlm.cluster(text, 8, **keys).agreement(endings).many_to_one < 0.9
    resumed = clustlm.cluster(text, 8, method="morphological", resume=steps[4].checkpoint, **keys)
    assert resumed.to_dict() == found.to_dict()
    steps.clear()
    keys |= {"anneal_sweeps": 0, "tolerance": 0}
    clustlm.cluster(text[::8], 8, method="morphological", progress=steps.append, **keys)
    assert all(b.values["criterion"] >= a.values["criterion"] for a, b in pairwise(steps))


@pytest.mark.slow
def test_threads_and_devices(classes, pretend_cuda):
    torch.set_num_threads(2)
    try:
        assert clustlm.cluster(rare_text(), 8, method="morphological", start="random") == classes
    finally:
        torch.set_num_threads(1)
    keys = {"method": "morphological", "anneal_sweeps": 1, "max_sweeps": 1}
    expected = [clustlm.cluster(rare_text(30), 4, engine=e, **keys) for e in ("fused", "torch")]
    with pretend_cuda:
        assert [
            clustlm.cluster(rare_text(30), 4, device=d, **keys) for d in ("auto", "cuda")
        ] == expected
    with pytest.raises(clustlm.ClustlmError, match="no prior"):
        clustlm.cluster(rare_text(30), 4, engine="triton", **keys)


def test_no_weight_is_plain_exchange_and_bad_ones_are_refused():
    text = rare_text(50)
    plain = clustlm.cluster(text, 6, method="morphological", prior=0, start="frequent")
    assert plain == clustlm.cluster(text, 6)
    for prior in (-1, "much", None, float("nan")):
        with pytest.raises(clustlm.ClustlmError, match="prior"):
            clustlm.cluster(text, 6, method="morphological", prior=prior)


def test_every_door_guesses_by_spelling(classes, tmp_path):
    members, new = classes.members(), ["neuung", "neute"]
    guessed = [classes.guess(word) for word in new]
    assert [members[number][0][-2:] for number in guessed] == ["ng", "te"]
    assert classes.guess("the") == classes["the"] and "neuung" not in classes
    clustlm.export(classes, tmp_path / "classes.tsv")
    labels = shell("label", tmp_path / "classes.tsv", "--guess", given=b"neuung neute\n")
    assert labels.split() == [*map(str, guessed)]
    model = clustlm.add_words(clustlm.train(rare_text(), classes), new)
    right, wrong = model.score(["the neuung neute .", "the neute neuung ."])
    assert right > wrong + 3


def test_examples_add_a_words_neighbours(classes, tmp_path):
    examples = [["xyz", *words[1:]] for words in rare_text() if words[0] == "the"][:30]
    clustlm.save(classes, tmp_path / "saved")
    for given_classes in (classes, clustlm.load(tmp_path / "saved")):
        assert given_classes.guess("xyz", examples) == classes["the"]
    assert classes.guess("xyz") != classes["the"]
    with pytest.raises(clustlm.ClustlmError, match="No example holds"):
        classes.guess("abc", examples)


@pytest.mark.slow
def test_a_default_run_on_rare_words_says_what_to_try(tmp_path, toy_file):
    (rare := tmp_path / "rare.txt").write_text("".join(" ".join(s) + "\n" for s in rare_text(60)))
    for text, more in ((rare, ()), (toy_file, ()), (rare, ("clusterer=morphological",))):
        run(tmp_path / "run", f"data.train={text}", "clusterer.num_classes=6", "lm=none", *more)
        is_said = "Try clusterer=morphological" in (tmp_path / "run/report.md").read_text()
        assert is_said == (text == rare and not more)


def test_no_class_is_left_empty_under_a_heavy_prior():
    assert clustlm.cluster(rare_text(50), 30, method="morphological", prior=20).num_classes == 30
