"""No address outlives its memory: whatever happens to a model, it and its scorers still work."""

import copy
import gc
import math
import pickle
import weakref
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import clustlm
from clustlm.adapters import kenlm
from clustlm.compiled.lookup import lookup_of
from clustlm.core import to_device
from clustlm.core.arrays import array_of
from clustlm.core.values import walk
from tests.support.saved_models import FORMATS, RUNS, kept

LINE = "the old ship sails"
KENLM = FORMATS.parent / "arpa" / "kenlm"
FILES = [*map(kept, RUNS), KENLM / "probing.bin", KENLM / "trie.bin"]
EVERY_KIND = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)


def as_if_trained(path):
    """A copy, whose memory is torch's own and not a file's."""
    return copy.deepcopy(clustlm.load(path, device="cpu"))


def tensors_of(model):
    return [part for part in walk(model) if torch.is_tensor(part)]


def stepped(scorer):
    states, total = scorer.start(), 0.0
    for word in scorer.vocabulary.encode([*LINE.split(), "</s>"]):
        log_prob, moved = scorer.step(states, [word])
        assert float(scorer.next(states)[0, word]) == pytest.approx(float(log_prob), abs=1e-5)
        states, total = moved, total + float(log_prob)
    return total


def doors(model):
    """Functions that score LINE, each through a different way into the model."""
    scorer, adapter = clustlm.Scorer(model), kenlm.Model(model)
    histories, words = torch.tensor([[1, 2]]).int(), torch.tensor([3])
    return [
        lambda: model.score([LINE]),
        lambda: model.probs_after(histories, words).tolist(),
        lambda: stepped(scorer),
        lambda: (adapter.score(LINE), [*adapter.full_scores(f"{LINE} <s> the")]),
    ]


def share_and_spoil(model):
    """Move every tensor to shared memory, and overwrite the memory that this frees.

    The old memory is spoilt through a view that is taken first. It is then safe to write to, and a
    stale address fails every time, not only when the allocator happens to reuse it.
    """
    for tensor in {id(tensor): tensor for tensor in tensors_of(model)}.values():
        old = tensor.detach()
        tensor.data = old.clone().share_memory_()
        old.zero_()


def score_all(model):
    return model.score([LINE])


@EVERY_KIND
def test_scores_survive_a_move_of_the_tensors(path):
    model = as_if_trained(path)
    ways = doors(model)
    before = [door() for door in ways]
    share_and_spoil(model)
    assert [door() for door in ways] == before == [door() for door in doors(model)]


@EVERY_KIND
@pytest.mark.parametrize("make", [as_if_trained, clustlm.load])
@pytest.mark.slow
def test_scores_survive_being_sent_to_another_process(path, make):
    model = make(path)
    ways = doors(model)
    before = [door() for door in ways]
    sent = pickle.loads(ForkingPickler.dumps(model))  # this is what a pool does
    assert all(tensor.is_shared() for tensor in tensors_of(model) if tensor.numel())
    reused = [torch.full_like(tensor, 1) for tensor in tensors_of(model)]
    assert [door() for door in ways] == before == [door() for door in doors(sent)]
    del reused


@EVERY_KIND
def test_copies_of_a_model_that_has_scored_stand_alone(path):
    model = as_if_trained(path)
    before, scorer = [door() for door in doors(model)], clustlm.Scorer(model)
    twins = [copy.deepcopy((model, scorer)), pickle.loads(pickle.dumps((model, scorer)))]
    for tensor in tensors_of(model):
        tensor.zero_()
    for twin, twin_scorer in twins:
        assert [door() for door in doors(twin)] == before and stepped(twin_scorer) == before[2]


@EVERY_KIND
@pytest.mark.slow
def test_scorers_and_look_ups_outlive_the_name_of_their_model(path):
    model = as_if_trained(path)
    scorer, adapter, lookup = clustlm.Scorer(model), kenlm.Model(model), lookup_of(model)
    tokens = np.array([1, 2, 3, 0])
    before = stepped(scorer), adapter.score(LINE), lookup and lookup.log_probs(tokens).tolist()
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert (stepped(scorer), adapter.score(LINE)) == before[:2]
    del scorer, adapter
    gc.collect()
    assert alive() is None
    assert (lookup and lookup.log_probs(tokens).tolist()) == before[2]


@EVERY_KIND
def test_a_model_on_a_gpu_gets_the_same_look_up(path, pretend_cuda):
    model = clustlm.load(path, device="cpu")
    before, is_compiled = kenlm.Model(model).score(LINE), bool(lookup_of(model))
    with pretend_cuda:
        moved = to_device(model, torch.device("cuda", 0))
        adapter = kenlm.Model(moved)
        pretend_cuda.waits.clear()
        assert adapter.score(LINE) == pytest.approx(before, abs=1e-5)
        assert bool(pretend_cuda.waits) != is_compiled
        back = to_device(moved, torch.device("cpu"))
    assert kenlm.Model(back).score(LINE) == before


@pytest.mark.filterwarnings("ignore:.*fork")
def test_every_kind_goes_through_the_workers_of_a_data_loader():
    models = [*map(as_if_trained, FILES)]
    before = [*map(score_all, models)]
    loader = DataLoader(
        models,
        batch_size=None,
        num_workers=1,
        collate_fn=lambda model: (score_all(model), model),
        multiprocessing_context="fork",
    )
    scores, returned = zip(*loader, strict=True)
    assert [*scores] == before == [*map(score_all, returned)] == [*map(score_all, models)]


def test_a_look_up_refuses_to_be_copied(class_word):
    for duplicate in (copy.deepcopy, pickle.dumps):
        with pytest.raises(TypeError, match="Copy its model"):
            duplicate(lookup_of(class_word))


def test_a_loaded_model_and_its_look_up_share_their_memory():
    terms = clustlm.load(kept("varigram"), device="cpu").chain.levels[0].terms
    assert array_of(terms).ctypes.data == terms.data_ptr()
    trained = terms.clone()
    assert (held := array_of(trained)) is array_of(trained)
    assert held.ctypes.data != trained.data_ptr() and held.tolist() == trained.tolist()


def test_a_users_subclass_is_scored_in_its_own_way(class_word):
    class Flat(type(class_word)):
        def distributions(self, corpus, positions):
            return torch.full((len(positions), len(self.vocabulary)), 1 / len(self.vocabulary))

        def log_probs(self, corpus):
            return torch.full((len(corpus),), -math.log(len(self.vocabulary)), dtype=torch.float64)

    model, expected = Flat(**vars(class_word)), -5 * math.log(len(class_word.vocabulary))
    assert model.score([LINE]) == pytest.approx([expected])
    assert stepped(clustlm.Scorer(model)) == pytest.approx(expected)
    assert kenlm.Model(model).score(LINE) * math.log(10) == pytest.approx(expected)
