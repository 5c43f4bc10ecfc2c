import math
from collections import Counter
from itertools import pairwise

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.words import exchange
from clustlm.clustering.judge import judge
from clustlm.clustering.metropolis.cooling import WINDOWS, calibrate
from clustlm.clustering.metropolis.search import metropolis, open_walk
from clustlm.clustering.starts import starting_classes
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.tags import lexicon
from tests.oracles.annealing import boltzmann, perplexity
from tests.support.texts import corpus_of, tiny_texts

ENGINES = ["torch", "fused"]
QUICK = {"num_classes": 6, "proposals": 2, "cooling": 0.6}


@pytest.fixture(scope="module")
def bigrams(toy):
    return count_bigrams(toy.train)


def watched(bigrams, **settings):
    steps = []
    return metropolis(bigrams, progress=steps.append, greedy_end=False, **settings), steps


def curve(steps, name):
    return [step.values[name] for step in steps if name in step.values]


def walk_over(sentences, num_classes, engine, batch_size):
    bigrams = count_bigrams(corpus_of(sentences))
    vocabulary, criterion = bigrams.vocabulary, MaximumLikelihood()
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, vocabulary.counts)
    state = Pooled(
        items, starting_classes("random", vocabulary, num_classes), criterion, num_classes
    )
    movable = vocabulary.counts.nonzero()[1:, 0]
    walk = open_walk(state, movable, choose_engine(engine, criterion, movable.device), batch_size)
    return walk, [vocabulary.words[word] for word in movable]


@pytest.mark.parametrize("engine", ENGINES)
@given(sentences=tiny_texts(), batch_size=st.sampled_from([1, 4, 12]), classes=st.integers(2, 3))
def test_each_change_of_energy_is_exact(engine, sentences, batch_size, classes):
    sentences = [*sentences, ["a", "b", "c", "d"]]
    walk, words = walk_over(sentences, classes, engine, batch_size)
    walk.run(12, 1.0, torch.Generator().manual_seed(0))
    class_of = dict(zip(words, walk.state.class_of[walk.movable].tolist(), strict=True))
    assert walk.energy == pytest.approx(perplexity(sentences, class_of), rel=1e-10)
    assert len(set(class_of.values())) == classes


@pytest.mark.parametrize("engine", ENGINES)
def test_the_tracked_energy_equals_a_recount_after_a_run(bigrams, engine):
    found, steps = watched(bigrams, engine=engine, **QUICK)
    energies = curve(steps, "energy")
    assert energies == pytest.approx(curve(steps, "train_perplexity"), rel=1e-10)
    assert judge(bigrams, found.partition)["train_perplexity"] == pytest.approx(min(energies))
    assert energies[-1] < 0.6 * energies[0]


@pytest.mark.parametrize(
    ("engine", "batch_size", "visits", "tolerance"),
    [("torch", 1, 4000, 0.06), ("fused", 1, 20_000, 0.025), ("fused", 8, 20_000, 0.02)],
)
@pytest.mark.slow
def test_states_follow_the_boltzmann_distribution(engine, batch_size, visits, tolerance):
    sentences = [s.split() for s in ("a b c", "a d c c", "b d", "a b", "d a c", "c b b")]
    walk, words = walk_over(sentences, 3, engine, batch_size)
    generator, temperature, seen = torch.Generator().manual_seed(0), 0.15, Counter()

    def shape(state):  # which words are together, whatever the classes' numbers
        return tuple(map(state.index, state))

    def distance(temperature):
        expected = Counter()
        for state, probability in boltzmann(sentences, words, 3, temperature).items():
            expected[shape(state)] += probability
        return sum(abs(seen[key] / visits - p) for key, p in expected.items()) / 2

    for _ in range(visits):
        walk.run(batch_size, temperature, generator)
        seen[shape(walk.state.class_of[walk.movable].tolist())] += 1
    assert distance(temperature) < tolerance < min(distance(temperature * f) for f in (0.5, 2))


def test_a_proposal_is_any_class_but_the_words_own():
    walk, _ = walk_over(["a b c d e"], 3, "torch", None)
    proposals = walk.draw(300, 1.0, torch.Generator().manual_seed(0))
    class_of = walk.state.class_of
    pairs = set(zip(proposals.words.tolist(), proposals.targets(class_of).tolist(), strict=True))
    assert pairs == {(w, c) for w in range(1, 6) for c in (1, 2, 3) if c != class_of[w]}


def test_cools_geometrically_from_t0_and_stops_at_one_percent(bigrams):
    _, steps = watched(bigrams, num_classes=6, temperature=0.3, cooling=0.7, proposals=20)
    temperatures, rates = curve(steps, "temperature"), curve(steps, "acceptance_rate")
    assert temperatures == pytest.approx([0.3 * 0.7**i for i in range(len(temperatures))])
    assert rates[-1] < 0.01 <= min(rates[:-1])


def test_both_rules_of_equilibrium(bigrams):
    def proposals_made(**settings):
        _, steps = watched(bigrams, num_classes=6, proposals=40, **settings)
        pairs = zip(curve(steps, "words_moved"), curve(steps, "acceptance_rate"), strict=True)
        return [round(accepted / rate) for accepted, rate in pairs if accepted]

    most = 40 * int((bigrams.vocabulary.counts[1:] > 0).sum())
    assert set(proposals_made(equilibrium="count")) == {most}
    by_rate = proposals_made(equilibrium="rate")
    assert (by_rate[0], by_rate[-1]) == (most, most / WINDOWS)


def test_calibration_finds_the_temperature_of_a_rate():
    rises = torch.tensor([1.0, 2.0], dtype=torch.float64)
    assert calibrate(rises, (1 / 2 + 1 / 4) / 2) == pytest.approx(1 / math.log(2), rel=2e-3)


def test_stops_even_if_ties_are_accepted_for_ever():
    _, steps = watched(count_bigrams(corpus_of(list("abcdef"))), num_classes=2)
    assert steps[-1].values["acceptance_rate"] > 0.5
    assert steps[-1].checkpoint.done


def test_comes_close_to_exchange(bigrams):
    greedy = exchange(bigrams, num_classes=6, anneal_sweeps=0).findings.metrics
    annealed = metropolis(bigrams, num_classes=6).findings.metrics
    assert annealed["train_perplexity"] < 1.02 * greedy["train_perplexity"]


def test_improves_manual_classes_and_leaves_rare_words_in_them(toy, bigrams):
    manual = lexicon(toy.train).commonest()
    manual.class_of[manual.vocabulary.index["old"]] = manual["ship"]  # a slip to put right
    found = metropolis(bigrams, start=manual, num_classes=None, min_count=3).partition
    assert found.num_classes == manual.num_classes
    assert found["old"] == found["small"]
    assert judge(bigrams, found)["criterion"] > judge(bigrams, manual)["criterion"]
    assert len(found.class_of[bigrams.vocabulary.counts < 3].unique()) == 1  # all are nouns


@pytest.mark.parametrize("num_classes", [1, 3, 9])
def test_manual_classes_are_merged_or_split_to_the_number_asked(toy, bigrams, num_classes):
    manual = lexicon(toy.train).commonest()
    found = metropolis(bigrams, start=manual, num_classes=num_classes, proposals=10)
    assert found.partition.num_classes == num_classes


def test_a_seed_fixes_the_run_and_a_checkpoint_resumes_it(bigrams):
    found, steps = watched(bigrams, **QUICK)
    resumed, later = watched(bigrams, resume=steps[3].checkpoint, **QUICK)
    assert torch.equal(resumed.partition.class_of, found.partition.class_of)
    assert curve(later, "energy") == curve(steps[4:], "energy")
    runs = [curve(watched(bigrams, seed=seed, **QUICK)[1], "energy") for seed in (0, 0, 1)]
    assert [a == b for a, b in pairwise(runs)] == [True, False]


def test_gives_the_same_on_cuda(bigrams, pretend_cuda):
    settings = {"num_classes": 6, "proposals": 1, "cooling": 0.2, "engine": "torch"}
    expected = metropolis(bigrams, **settings).partition.class_of
    with pretend_cuda:
        found = metropolis(to_device(bigrams, torch.device("cuda", 0)), **settings).partition
        assert found.class_of.device.type == "cuda"
        class_of = found.class_of.cpu()
    assert torch.equal(class_of, expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cooling": 1.0}, "cooling=1.0: out of range. It must be below 1"),
        ({"stop_rate": 0}, "stop_rate=0.0: out of range. It must be above 0"),
        ({"temperature": math.inf}, "temperature=inf: out of range"),
        ({"temperature": math.nan}, "temperature=nan: out of range"),
        ({"start_rate": 1}, "start_rate=1.0: out of range"),
        ({"proposals": 0}, "proposals=0: out of range"),
        ({"equilibrium": "soon"}, "Choose from count, rate"),
        ({"batch_size": 0}, "batch_size=0: out of range"),
        ({"num_classes": None}, "needs a number"),
        ({"num_classes": 5000}, "distinct words"),
    ],
)
def test_refuses_bad_settings(bigrams, settings, message):
    with pytest.raises(ClustlmError, match=message):
        metropolis(bigrams, **{"num_classes": 6, **settings})


def test_the_greedy_end_improves_a_walk_that_stopped_hot(bigrams):
    hot, ended = (
        metropolis(bigrams, **QUICK, stop_rate=0.5, greedy_end=end) for end in (False, True)
    )
    reached = ended.findings.metrics["train_perplexity"]
    assert reached == pytest.approx(judge(bigrams, ended.partition)["train_perplexity"])
    assert reached < 0.95 * hot.findings.metrics["train_perplexity"]


def test_a_batch_moves_each_word_at_most_once():
    walk, _ = walk_over([list("abcabdacd")] * 3, 2, "torch", 50)
    before = walk.state.class_of.clone()
    assert walk.run(50, 1e9, torch.Generator().manual_seed(0)) > 20
    assert walk.moves == int((walk.state.class_of != before).sum()) > 0
