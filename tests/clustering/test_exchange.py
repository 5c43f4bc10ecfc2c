"""One suite for both engines, against the papers' equations recomputed from scratch."""

import os
import subprocess
import sys
from itertools import pairwise

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm import ClustlmError, Criterion
from clustlm.clustering.exchange.criteria import LeavingOneOut, MaximumLikelihood
from clustlm.clustering.exchange.engine import Noise, empty_shortlists
from clustlm.clustering.exchange.fused_engine import FusedEngine
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.regroup import merge_classes, open_classes
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Search
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.clustering.exchange.words import exchange, leaving_one_out
from clustlm.clustering.judge import judge
from clustlm.core.values import to_device
from clustlm.core.vocabulary import Vocabulary
from clustlm.counts.bigrams import Bigrams, count_bigrams
from tests.oracles import criteria as slow
from tests.support.texts import corpus_of, tiny_texts, toy_sentences

ENGINES = {"torch": TorchEngine, "fused": FusedEngine}
both_engines = pytest.mark.parametrize("engine", ENGINES)
both_criteria = pytest.mark.parametrize(
    ("criterion", "oracle"),
    [(MaximumLikelihood(), slow.maximum_likelihood), (LeavingOneOut(), slow.leaving_one_out)],
    ids=["ml", "lo"],
)


def items_of(bigrams):
    return Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, bigrams.vocabulary.counts)


@pytest.fixture(scope="module")
def bigrams():
    return count_bigrams(corpus_of(toy_sentences()))


@both_engines
@both_criteria
@given(text=tiny_texts(), labels=st.lists(st.integers(1, 3), min_size=8, max_size=8))
@pytest.mark.slow
def test_every_gain_equals_a_recomputation(engine, criterion, oracle, text, labels):
    text = [*text, ["a", "a", "a", "b"]]  # a word next to itself
    bigrams = count_bigrams(corpus_of(text))
    words = bigrams.vocabulary.words[1:-1]
    state = Pooled(items_of(bigrams), torch.tensor([0, *labels[: len(words) + 1]]), criterion, 4)
    classes = dict(zip(words, labels, strict=False))
    assert state.value() == pytest.approx(oracle(text, classes))
    ids, scorer, gains = torch.arange(1, len(words) + 1), ENGINES[engine](state), []
    for target in (1, 2, 3, 4):
        expected = [slow.gain(oracle, text, classes, w, target, criterion) for w in words]
        gains.append(scorer.gains(ids, torch.full_like(ids, target)))
        assert gains[-1].tolist() == pytest.approx(expected, abs=1e-9)
    best = scorer.gains(ids, scorer.propose(ids, exact=True))
    assert best.tolist() == pytest.approx(torch.stack(gains).amax(0).tolist())


@both_engines
@given(table=st.lists(st.lists(st.integers(0, 4), min_size=4, max_size=4), min_size=4, max_size=7))
def test_one_sided_gains_and_search(engine, table):
    table = [[0] * 4, *([row[0] + 1, *row[1:]] for row in table)]
    dense = torch.tensor(table)
    rows, columns = dense.nonzero(as_tuple=True)
    items = Items.one_sided(rows, columns, dense[rows, columns], tuple(dense.shape))
    start = [0, *(1 + i % 2 for i in range(len(table) - 1))]
    scorer = ENGINES[engine](Pooled(items, torch.tensor(start), MaximumLikelihood(), 2))
    gain = scorer.gains(torch.tensor([1]), torch.tensor([2])).item()
    expected = slow.one_sided(table, [0, 2, *start[2:]]) - slow.one_sided(table, start)
    assert gain == pytest.approx(expected, abs=1e-9)
    search = Search(items, torch.tensor(start), MaximumLikelihood(), 2, Schedule(6), engine=engine)
    state = search.run()
    assert state.value() == pytest.approx(slow.one_sided(table, state.class_of.tolist()))
    assert state.value() >= slow.one_sided(table, start) - 1e-9


@both_engines
@both_criteria
@given(text=tiny_texts("abcdefghij", 6, 25))
def test_greedy_search_climbs_to_a_local_optimum(engine, criterion, oracle, text):
    text = [*text, list("abc"), list("cba")]
    bigrams, steps = count_bigrams(corpus_of(text)), []
    vocabulary = bigrams.vocabulary
    start = torch.arange(len(vocabulary)).clamp(max=1 if criterion.finds_classes else 3)
    size, least = (12, 2) if criterion.finds_classes else (3, 1)
    schedule = Schedule(tolerance=0)
    search = Search(
        items_of(bigrams), start, criterion, size, schedule, min_count=least, engine=engine
    )
    values = [search.state.value()]
    state = search.run(steps.append)
    values += [step.values["criterion"] for step in steps]
    assert all(after >= before for before, after in pairwise(values))

    classes = dict(zip(vocabulary.words[1:-1], state.class_of[1:].tolist(), strict=False))
    assert values[-1] == pytest.approx(oracle(text, classes))
    movable = [word for word in classes if vocabulary.counts[vocabulary.index[word]] >= least]
    moves = [(word, g) for word in movable for g in range(1, size + 1)]
    assert max(slow.gain(oracle, text, classes, *move, criterion) for move in moves) < 1e-5


@both_engines
@pytest.mark.parametrize("criterion", [MaximumLikelihood(), LeavingOneOut()], ids=["ml", "lo"])
def test_estimated_scores_find_nearly_the_best_class(engine, criterion, bigrams):
    start = exchange(bigrams, num_classes=12, anneal_sweeps=0).partition.class_of
    ids = torch.arange(1, 40)
    start[ids[::3]] = 12
    scorer = ENGINES[engine](Pooled(items_of(bigrams), start, criterion, 12))
    found, best = (scorer.gains(ids, scorer.propose(ids, exact=e)) for e in (False, True))
    assert found[best > 0].sum() > 0.98 * best[best > 0].sum() > 0


def test_shortlists_are_filled_with_the_best_classes_and_then_obeyed(bigrams):
    start = exchange(bigrams, num_classes=40, anneal_sweeps=0).partition.class_of
    ids = torch.arange(1, 40)
    start[ids[::3]] = 12
    scorer = FusedEngine(Pooled(items_of(bigrams), start, MaximumLikelihood(), 40))
    scorer.shortlists = empty_shortlists(scorer.state)
    found, best = (scorer.gains(ids, scorer.propose(ids, exact=e)) for e in (False, True))
    assert found[best > 0].sum() > 0.98 * best[best > 0].sum() > 0

    scorer.shortlists.zero_()[:, :2] = torch.tensor([7, 9])
    gains = torch.stack([scorer.gains(ids, torch.full_like(ids, k)) for k in (7, 9)])
    assert torch.equal(scorer.gains(ids, scorer.propose(ids)), gains.amax(0))


@given(text=tiny_texts(), labels=st.lists(st.integers(1, 20), min_size=4, max_size=4))
def test_relabelling_gives_the_counts_of_the_new_classes(text, labels):
    items, label_of = items_of(count_bigrams(corpus_of(text))), torch.tensor([0, *labels])
    start = torch.arange(len(items)).clamp(max=4)
    merged = Pooled(items, start, MaximumLikelihood(), 4).relabelled(label_of, 20)
    small = merged.of_classes()
    assert torch.equal(merged.table, Pooled(items, label_of[start], merged.criterion, 20).table)
    assert torch.equal(merged.table, Pooled(small.items, small.class_of, small.criterion, 20).table)


@both_engines
def test_noisy_steps_keep_the_counts_exact(engine, bigrams):
    items = items_of(bigrams)
    state = Pooled(items, torch.arange(len(items)).clamp(max=9), MaximumLikelihood(), 9)
    noise = Noise.draw(items.totals.float(), state.width, torch.Generator().manual_seed(0))
    assert ENGINES[engine](state).step(torch.arange(1, len(items) - 1), noise) > 20
    fresh = Pooled(items, state.class_of, state.criterion, 9)
    for name in ("table", "sizes", "census", "column_of"):
        assert torch.equal(getattr(state, name), getattr(fresh, name))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("sides", [1, 2])
def test_light_moves_made_side_by_side_keep_the_counts_exact(sides, threads, monkeypatch):
    """Neighbours are drawn at random, so many pairs of them move in the same batch."""
    generator = torch.Generator().manual_seed(0)
    dense = (torch.rand(300, 300, generator=generator) < 0.03) * (1 + torch.arange(300) % 3)
    dense, totals = dense + dense.T, (dense + dense.T).sum(1)
    cells = (*dense.nonzero(as_tuple=True), dense[dense > 0])
    items = Items.two_sided(*cells, totals) if sides == 2 else Items.one_sided(*cells, (300, 300))
    start = (1 + torch.arange(300) % 5).index_fill_(0, torch.tensor(0), 0)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    engine = FusedEngine(state := Pooled(items, start, MaximumLikelihood(), 5))
    engine.shortlists = empty_shortlists(state)
    moved = engine.step(torch.arange(1, 300), Noise.draw(totals.float(), state.width, generator))
    assert moved == (state.class_of != start).sum() > 150
    fresh = Pooled(items, state.class_of, state.criterion, 5)
    for name in ("table", "sizes", "census", "column_of"):
        assert torch.equal(getattr(state, name), getattr(fresh, name))


@both_engines
@pytest.mark.parametrize("extra", [2, 30])
def test_opened_classes_have_one_seed_each_and_exact_counts(engine, extra, bigrams):
    items, generator = items_of(bigrams), torch.Generator().manual_seed(0)
    state = Pooled(
        items,
        torch.arange(len(items)).clamp(max=1) + torch.arange(len(items)) % 3,
        MaximumLikelihood(),
        3,
    )
    wider = open_classes(state, torch.arange(1, len(items) - 1), extra, ENGINES[engine], generator)
    assert wider.class_of.bincount()[4:].tolist() == [1] * min(extra, 3)
    fresh = Pooled(items, wider.class_of, state.criterion, 3 + min(extra, 3))
    for name in ("table", "sizes", "census", "column_of"):
        assert torch.equal(getattr(wider, name), getattr(fresh, name))


@pytest.mark.slow
def test_ctrl_c_stops_the_first_compilation(tmp_path):
    """Only the main thread hears Ctrl-C, so no other may be compiling when it comes."""
    program = """
import signal, threading, clustlm
from numba.core import event
from tests.support.texts import toy_sentences

class Interrupting(event.Listener):
    def on_start(self, started):
        if started.data["dispatcher"].__name__ == "sweep":
            print(threading.current_thread().name, flush=True)
            signal.raise_signal(signal.SIGINT)

    def on_end(self, _):
        pass

signal.signal(signal.SIGINT, signal.default_int_handler)
event.register("numba:compile", Interrupting())
clustlm.cluster(toy_sentences(), 5, engine="fused", anneal_sweeps=0)
"""
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", program], env=fresh, capture_output=True, text=True, check=False
    )
    assert (done.stdout, done.stderr.splitlines()[-1]) == ("MainThread\n", "KeyboardInterrupt")


@both_engines
def test_merging_joins_the_two_halves_of_a_class(engine, bigrams):
    words = {"the": 1, "a": 2, "this": 1, "every": 2, "in": 3, "near": 3, "under": 3}
    start = torch.tensor([0, *(words.get(word, 4) for word in bigrams.vocabulary.words[1:])])
    state = Pooled(items_of(bigrams), start, MaximumLikelihood(), 4)
    merged = merge_classes(state, 3, torch.zeros(len(start), dtype=torch.bool), ENGINES[engine])
    the, a, near = merged.class_of[bigrams.vocabulary.encode(["the", "a", "near"])].tolist()
    assert the == a != near and merged.num_classes == 3


@both_engines
@pytest.mark.parametrize("start", ["one", "frequent", "spelling", "random"])
def test_annealing_finds_the_parts_of_speech_from_any_start(engine, start, bigrams):
    found = exchange(bigrams, num_classes=8, start=start, engine=engine, anneal_sweeps=24)
    classes = found.partition
    assert classes.num_classes == 8
    assert len({classes[word] for word in ("the", "a", "this", "every")}) == 1
    assert len({classes[word] for word in ("the", "old", "in", "ship", "sails")}) == 5
    assert found.findings.metrics == pytest.approx(judge(bigrams, classes) | {"engine": engine})


@both_engines
def test_leaving_one_out_finds_a_number_and_leaves_rare_words(engine, bigrams):
    classes = leaving_one_out(bigrams, engine=engine).partition
    assert 5 <= classes.num_classes <= 25
    assert len(classes.class_of[bigrams.vocabulary.counts < 5].unique()) == 1
    assert leaving_one_out(bigrams, num_classes=3, engine=engine).partition.num_classes == 3


def test_a_given_start_is_never_made_worse_and_is_merged_down(bigrams):
    good = exchange(bigrams, num_classes=12, anneal_sweeps=60, tolerance=0)
    again = exchange(bigrams, num_classes=12, start=good.partition, anneal_sweeps=1, max_sweeps=1)
    assert again.findings.metrics["criterion"] >= good.findings.metrics["criterion"] - 1e-6
    assert exchange(bigrams, num_classes=5, start=good.partition).partition.num_classes == 5


@both_engines
def test_resuming_from_any_sweep_gives_the_same_classes(engine, bigrams):
    settings, steps = {"num_classes": 9, "anneal_sweeps": 8, "engine": engine}, []
    whole = exchange(bigrams, progress=steps.append, **settings).partition
    for step in steps:
        resumed = exchange(bigrams, resume=step.checkpoint, **settings).partition
        assert torch.equal(resumed.class_of, whole.class_of)


@pytest.mark.parametrize(
    ("engine", "scale"), [("fused", 2**24 + 1), *((e, 2**33 + 1) for e in ENGINES)]
)
@pytest.mark.slow
def test_huge_counts_stay_exact(engine, scale):
    small = count_bigrams(corpus_of(["a b a", "b c", "c d a", "d"]))
    vocabulary = Vocabulary(small.vocabulary.words, small.vocabulary.counts * scale)
    huge = Bigrams(vocabulary, small.first, small.second, small.counts * scale)
    start, schedule = torch.tensor([0, 1, 2, 2, 2, 2]), Schedule(tolerance=0)
    state = Search(items_of(huge), start, MaximumLikelihood(), 2, schedule, engine=engine).run()
    expected = Pooled(items_of(small), state.class_of, state.criterion, 2)
    assert torch.equal(state.table.long(), expected.table.long() * scale)
    assert state.perplexity() == pytest.approx(expected.perplexity())
    assert not torch.equal(state.class_of, start)


@both_engines
def test_a_million_words_overflow_nothing(engine):
    """Sentences of two words, an odd id and then an even one: two classes explain them fully."""
    size = 1_000_001
    ids = torch.arange(1, size)
    counts = torch.cat([torch.tensor([size // 2]), torch.ones_like(ids)])
    first = torch.cat([torch.zeros_like(ids[::2]), ids])
    second = torch.cat([ids[::2], (ids + 1) * (ids % 2)])
    items = Items.two_sided(first, second, torch.ones_like(first), counts)
    right = torch.cat([torch.tensor([0]), 2 - ids % 2])
    start = right.clone()
    start[-101::7] = 3 - start[-101::7]
    state = Pooled(items, start, MaximumLikelihood(), 2)
    ENGINES[engine](state).step(ids[-1000:])
    assert torch.equal(state.class_of, right)


def test_a_criterion_of_ones_own_runs_on_the_torch_engine(bigrams):
    class Squares(Criterion):
        def cell(self, n):
            return n * n

        def margin(self, n):
            return 0.2 * n * n

    steps, settings = [], {"num_classes": 4, "engine": "fused", "anneal_sweeps": 0}
    found = exchange(bigrams, criterion=Squares(), progress=steps.append, **settings)
    pairs, margins = slow.class_counts(toy_sentences(), found.partition.to_dict())
    expected = sum(n * n for n in pairs.values()) - 0.4 * sum(n * n for n in margins.values())
    assert steps[1].values["words_moved"] > 0
    assert found.findings.metrics["criterion"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"num_classes": 5000}, "distinct words"),
        ({"num_classes": 90, "min_count": 50}, "clusterer.min_count"),
        ({"num_classes": 5, "criterion": LeavingOneOut()}, "min_count to 2"),
        ({"num_classes": 5, "start": "middle"}, "frequent"),
        ({"num_classes": 5, "engine": "steam"}, "fused"),
    ],
)
def test_impossible_settings_are_refused(bigrams, settings, remedy):
    with pytest.raises(ClustlmError, match=remedy):
        exchange(bigrams, **settings)


@pytest.mark.slow
def test_the_thread_count_does_not_change_the_classes():
    program = """
import clustlm, torch
from tests.support.texts import toy_sentences
text = enumerate(toy_sentences(count=300))
text = [[f"{w}{(i * 7 + j) % 40}" for j, w in enumerate(s)] for i, s in text]
for engine in "fused", "torch":
    found = []
    for threads in 1, 2:
        torch.set_num_threads(threads)
        found.append(clustlm.cluster(text, 40, engine=engine, anneal_sweeps=6).class_of)
        assert torch.get_num_threads() == threads
    assert torch.equal(*found), engine
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(("documents", "size"), [(20, 4), (20, 40), (600, 4), (600, 100)])
def test_the_host_waits_a_fixed_few_times_a_block(pretend_cuda, documents, size):
    bigrams = count_bigrams(corpus_of(toy_sentences(count=documents)))
    with pretend_cuda:
        items = items_of(to_device(bigrams, torch.device("cuda", 0)))
        ids = torch.arange(len(items), device="cuda")
        engine = TorchEngine(Pooled(items, ids.clamp(max=size), MaximumLikelihood(), size))
        pretend_cuda.waits.clear()
        assert engine._step(ids[size + 1 : -1], None, False) > 0
    # Six to score a block, and three for each share of its moves that is tried, five at the most.
    assert 6 + 2 <= pretend_cuda.waits.total() <= 6 + 3 * 5
