"""The GPU engine, on a card if there is one, and otherwise in Triton's interpreter."""

import json
import mmap
import os
import random
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import pytest
import torch
from hypothesis import given, settings, strategies as st

pytest.importorskip("triton")

from triton.runtime import interpreter

from clustlm import ClustlmError
from clustlm.clustering.exchange import choice
from clustlm.clustering.exchange.criteria import LeavingOneOut, MaximumLikelihood
from clustlm.clustering.exchange.engine import Noise
from clustlm.clustering.exchange.gpu.triton_engine import TritonEngine
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Search
from clustlm.clustering.exchange.selftest import made_up_items
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.core import to_device
from clustlm.core.errors import warn_once
from clustlm.counts.bigrams import count_bigrams
from tests.oracles import criteria as slow
from tests.support.texts import corpus_of, tiny_texts

DEVICE = torch.device("cuda", 0) if torch.cuda.is_available() else torch.device("cpu")
ML = MaximumLikelihood()
both_criteria = pytest.mark.parametrize(
    ("criterion", "oracle"),
    [(ML, slow.maximum_likelihood), (LeavingOneOut(), slow.leaving_one_out)],
    ids=["ml", "lo"],
)
interpreted = pytest.mark.skipif(DEVICE.type == "cuda", reason="this needs the interpreter")
TEXT = [
    line.split() for line in ["a x p", "b y q", "a y p", "b x q", "a x q", "b b y p", "a y"] * 2
]


def items_of(text):
    bigrams = count_bigrams(corpus_of(text))
    items = Items.two_sided(
        bigrams.first, bigrams.second, bigrams.counts, bigrams.vocabulary.counts
    )
    return to_device(items, DEVICE), bigrams.vocabulary.words[1:-1]


def tensor(values):
    return torch.tensor(values, device=DEVICE)


def assert_counts_are_exact(state):
    fresh = Pooled(state.items, state.class_of, state.criterion, state.capacity)
    for name in ("table", "sizes", "census", "column_of"):
        assert torch.equal(getattr(state, name), getattr(fresh, name)), name


@both_criteria
@settings(max_examples=4)
@given(text=tiny_texts("abcd"), labels=st.lists(st.integers(1, 2), min_size=5, max_size=5))
@pytest.mark.slow
def test_every_gain_equals_a_recomputation(criterion, oracle, text, labels):
    """There are three classes, so M is no power of two, and the last of them is empty."""
    text = [*text, ["a", "a", "a", "b"]]
    items, words = items_of(text)
    engine = TritonEngine(Pooled(items, tensor([0, *labels[: len(words) + 1]]), criterion, 3))
    classes, ids = dict(zip(words, labels, strict=False)), tensor(range(1, len(words) + 1))
    expected = [
        [slow.gain(oracle, text, classes, w, g, criterion) for g in (1, 2, 3)] for w in words
    ]
    gains = engine.gains(ids.repeat_interleave(3), tensor([1, 2, 3]).repeat(len(ids)))
    assert gains.tolist() == pytest.approx([gain for row in expected for gain in row], abs=1e-9)
    best = engine.gains(ids, engine.propose(ids, exact=True))
    assert best.tolist() == pytest.approx([*map(max, expected)])


@both_criteria
@pytest.mark.parametrize("anneal_sweeps", [0, 4])
@pytest.mark.slow
def test_a_whole_search_ends_in_a_local_optimum(criterion, oracle, anneal_sweeps):
    (items, words), steps = items_of(TEXT), []
    start, schedule = tensor([0, *[1] * (len(items) - 1)]), Schedule(anneal_sweeps, tolerance=0)
    search = Search(items, start, criterion, 3, schedule, min_count=2, engine="triton")
    state = search.run(steps.append)
    values = [step.values["criterion"] for step in steps[anneal_sweeps:]]
    assert search.engine.name == "triton" and all(b >= a for a, b in pairwise(values))
    assert_counts_are_exact(state)
    classes = dict(zip(words, state.class_of[1:].tolist(), strict=False))
    assert values[-1] == pytest.approx(oracle(TEXT, classes))
    assert (
        max(slow.gain(oracle, TEXT, classes, w, g, criterion) for w in words for g in (1, 2, 3))
        < 1e-5
    )
    assert state.num_classes == 3


@pytest.mark.slow
def test_a_one_sided_table():
    table = [[0, 0, 0], [5, 0, 1], [4, 1, 0], [0, 6, 1], [1, 5, 0], [0, 1, 7]]
    dense, start = tensor(table), [0, 1, 2, 1, 2, 3]
    rows, columns = dense.nonzero(as_tuple=True)
    items = Items.one_sided(rows, columns, dense[rows, columns], tuple(dense.shape))
    search = Search(items, tensor(start), ML, 3, Schedule(2, tolerance=0), engine="triton")
    expected = slow.one_sided(table, [0, 2, *start[2:]]) - slow.one_sided(table, start)
    assert search.engine.gains(tensor([1]), tensor([2])).item() == pytest.approx(expected)
    assert search.run().value() == pytest.approx(slow.one_sided(table, [0, 1, 1, 2, 2, 3]))


@pytest.mark.slow
def test_moves_that_clash_are_taken_back():
    """a and b each want the other's class, and would gain nothing by swapping."""
    items, words = items_of([["a", "x"], ["b", "x"], ["y", "p"], ["y", "q"]] * 9)
    labels = {"a": 1, "p": 1, "b": 2, "q": 2, "x": 3, "y": 4}
    state = Pooled(items, tensor([0, *map(labels.get, words), 1]), ML, 4)
    ids, before = tensor([words.index(word) + 1 for word in "ab"]), state.value()
    engine = TritonEngine(state)
    assert engine.propose(ids, exact=True).tolist() == [2, 1]
    gain = engine.gains(ids, tensor([2, 1])).max().item()
    assert engine.step(ids, exact=True) == 1
    assert state.value() == pytest.approx(before + gain) and gain > 1
    assert_counts_are_exact(state)


@interpreted
@pytest.mark.parametrize("criterion", [ML, LeavingOneOut()], ids=["ml", "lo"])
@pytest.mark.slow
def test_the_order_of_the_programs_does_not_matter(monkeypatch, criterion):
    builder, rng, ends = interpreter.interpreter_builder, random.Random(0), []
    set_size, set_index, order = builder.set_grid_dim, builder.set_grid_idx, []

    def shuffled(size, *others):
        order[:] = rng.sample(range(size), size)
        set_size(size, *others)

    items, ids = made_up_items(14, 600), torch.arange(14)
    noise = Noise.draw(items.totals * 2.0, 16, torch.Generator().manual_seed(0))
    for _ in range(3):
        engine = TritonEngine(state := Pooled(items, (ids % 4 + 1) * (ids > 0), criterion, 5))
        assert engine.step(ids[1:], noise) >= 3
        assert_counts_are_exact(state)
        ends.append((state.class_of.tolist(), engine._problem.ledger.tolist()))
        monkeypatch.setattr(builder, "set_grid_dim", shuffled)
        monkeypatch.setattr(builder, "set_grid_idx", lambda x, y, z: set_index(order[x], y, z))
    assert ends[0] == ends[1] == ends[2] and order


@pytest.mark.slow
def test_more_items_neighbours_and_classes_than_one_tile_holds():
    items = to_device(made_up_items(700, 60_000), DEVICE)
    ids = torch.arange(len(items), device=DEVICE)
    state = Pooled(items, (ids % 290 + 1) * (ids > 0), ML, 300)
    engine, plain, some = TritonEngine(state), TorchEngine(state), ids[1:3]
    wishes = engine.propose(some)
    torch.testing.assert_close(engine.gains(some, wishes), plain.gains(some, wishes))
    assert (
        plain.gains(some, wishes).sum() >= 0.95 * plain.gains(some, plain.propose(some)).sum() > 0
    )
    before = state.value()
    assert engine.step(some) and state.value() > before
    assert_counts_are_exact(state)


@pytest.mark.parametrize("scale", [2**24 + 1, 2**33 + 1])
@pytest.mark.slow
def test_huge_counts_stay_exact(scale):
    small, _ = items_of(TEXT)
    kind = torch.int32 if scale * int(small.totals.sum()) < 2**31 else torch.int64
    scaled = {name: getattr(small, name).long() * scale for name in ("counts", "loops", "totals")}
    huge = replace(small, **scaled | {"counts": scaled["counts"].to(kind)})
    ids = torch.arange(len(small), device=DEVICE)
    state, words = Pooled(huge, (ids % 3 + 1) * (ids > 0), ML, 3), ids[1:-1]
    expected = TorchEngine(Pooled(small, state.class_of, ML, 3)).gains(words, words * 0 + 2) * scale
    torch.testing.assert_close(TritonEngine(state).gains(words, words * 0 + 2), expected)
    assert TritonEngine(state).step(words) > 0
    assert torch.equal(
        state.table.long(), Pooled(small, state.class_of, ML, 3).table.long() * scale
    )


@interpreted
def test_places_beyond_two_to_the_31():
    """The arrays are 8 GB of address space, of which only the last page is ever touched."""

    def far_out(values, skipped):
        flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000)
        space = mmap.mmap(-1, 4 * (skipped + values.numel()), flags)
        array = torch.frombuffer(space, dtype=torch.int32)
        array[skipped:] = values.flatten()
        return array

    items, ids, skipped = made_up_items(8, 200, sides=1), torch.arange(8), 2**31 + 16
    near, far = (Pooled(items, (ids % 3 + 1) * (ids > 0), ML, 3) for _ in range(2))
    far.table = far_out(near.table, skipped).view(-1, near.width)
    far.items = replace(
        items,
        offsets=items.offsets + skipped,
        neighbours=far_out(items.neighbours + skipped // near.width, skipped),
        counts=far_out(items.counts, skipped),
    )
    assert TritonEngine(far).step(ids[1:]) == TritonEngine(near).step(ids[1:]) > 0
    assert torch.equal(far.table[-len(near.table) :], near.table)


@pytest.mark.parametrize("size", [300, 30_000])
def test_a_sweep_is_seven_fixed_launches_a_block_and_two_waits(pretend_cuda, monkeypatch, size):
    launches, items = [], made_up_items(size, 20 * size)

    def record(engine, kernel, programs, *arguments, **options):
        values = [*engine._problem, *arguments]
        places = [value.data_ptr() if torch.is_tensor(value) else value for value in values]
        launches[-1].append((kernel, programs, places, options, pretend_cuda.waits.total()))

    monkeypatch.setattr(TritonEngine, "_launch", record)
    with pretend_cuda:
        ids, items = torch.arange(size, device="cuda"), to_device(items, torch.device("cuda", 0))
        engine, words = TritonEngine(Pooled(items, ids.clamp(max=50), ML, 50)), ids[1:]
        blocks = engine.plan(words, None, False)
        for seed in (0, 1):
            engine.state.class_of[1:] = (words + seed) % 50 + 1
            launches.append([])
            pretend_cuda.waits.clear()
            pretend_cuda.bytes_copied = 0
            engine.step(
                words, Noise.draw(items.totals.float(), 64, torch.Generator().manual_seed(seed))
            )
            assert pretend_cuda.waits.total() == 2
            assert 32 * size < pretend_cuda.bytes_copied < 32 * size + 40_000
    assert len(launches[0]) == 7 * len(blocks) > 7 and launches[0] == launches[1]
    assert {waits for *_, waits in launches[0]} == {1}


def compiled_for(architecture):
    environment = {key: value for key, value in os.environ.items() if key != "TRITON_INTERPRET"}
    command = [sys.executable, "-m", "tests.support.compile_kernels", str(architecture)]
    return json.loads(subprocess.check_output(command, env=environment))


@pytest.mark.parametrize("architecture", [75, 80, 89, 90])
@pytest.mark.slow
def test_every_kernel_compiles_with_no_spill_and_no_float_atomic(architecture):
    kernels = compiled_for(architecture)
    assert {made["kernel"] for made in kernels} == {"choose", "admit", "shift", "settle"}
    assert [
        made for made in kernels if made["STACK"] or made["LOCAL"] or made["shared"] > 48 << 10
    ] == []
    assert 0 < max(made["float64"] for made in kernels if made["kernel"] == "choose") < 125
    assert {kind[0] for made in kernels for kind in made["atomics"]} == {"s", "u"}


@pytest.mark.slow
def test_every_kernel_compiles_for_an_amd_card():
    assert {made["kernel"] for made in compiled_for("gfx942")} == {
        "choose",
        "admit",
        "shift",
        "settle",
    }


@pytest.fixture
def unchecked():
    yield choice.triton_fault.cache_clear(), warn_once.cache_clear()
    choice.triton_fault.cache_clear()


@pytest.mark.parametrize("fault", ["wrong gains", "no compiler"])
def test_a_faulty_engine_is_passed_over_or_refused(
    monkeypatch, caplog, unchecked, pretend_cuda, fault
):
    def gains(engine, items, targets):
        if fault == "no compiler":
            raise RuntimeError("ptxas failed")
        return TorchEngine(engine.state).gains(items, targets) + 0.01

    monkeypatch.setattr(TritonEngine, "propose", lambda _, items: items * 0 + 1)
    monkeypatch.setattr(TritonEngine, "gains", gains)
    monkeypatch.setattr(choice, "is_interpreting", lambda: False)
    cause, device = (
        "ptxas failed" if fault == "no compiler" else "its gains",
        torch.device("cuda", 0),
    )
    with pretend_cuda:
        assert [choice.choose_engine("auto", ML, device) for _ in range(2)] == [TorchEngine] * 2
        with pytest.raises(ClustlmError, match=cause):
            choice.choose_engine("triton", ML, device)
    assert len(caplog.records) == 1 and cause in caplog.text


def test_auto_takes_a_sound_engine_on_cuda_only(monkeypatch, unchecked):
    monkeypatch.setattr(choice, "fault_of", lambda *_: None)
    monkeypatch.setattr(choice, "is_interpreting", lambda: False)
    assert choice.choose_engine("auto", ML, torch.device("cuda", 0)) is TritonEngine
    with pytest.raises(ClustlmError, match="needs a GPU"):
        choice.choose_engine("triton", ML, torch.device("cpu"))
