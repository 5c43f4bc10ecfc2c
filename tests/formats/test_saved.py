"""Our own format."""

import json
import pickle
from dataclasses import dataclass

import pytest
import safetensors.torch
import torch

import clustlm
from clustlm import ClustlmError
from clustlm.core.classes import Clustering, Tree
from clustlm.core.findings import Findings, Table
from clustlm.data.tags import lexicon
from clustlm.formats.saved import STRUCTURE, TENSORS, load_values, save_values
from clustlm.formats.structure import FORMAT_VERSION, json_checksum
from clustlm.formats.tensors import write_arrays
from tests.support.hard_words import hard_sentences

CPU = torch.device("cpu")
SENTENCES = hard_sentences(40)


@pytest.fixture(scope="module")
def model():
    return clustlm.train(SENTENCES, clustlm.cluster(SENTENCES, 4, anneal_sweeps=0))


@pytest.fixture
def folder(model, tmp_path):
    clustlm.save(model, tmp_path / "model")
    return tmp_path / "model"


def edit(folder, change):
    structure = json.loads((folder / STRUCTURE).read_text())
    change(structure)
    structure["crc32"]["structure"] = json_checksum(structure)
    (folder / STRUCTURE).write_text(json.dumps(structure))


def test_a_model_scores_new_text_as_before(model, folder):
    text = [*hard_sentences(10, seed=1), ["7", "unseen"], []]
    for place in (folder, folder.parent, folder / STRUCTURE, folder / TENSORS):
        assert clustlm.load(place).score_words(text) == model.score_words(text)
    loaded = clustlm.load(folder)
    assert loaded.perplexity(text) == model.perplexity(text)
    assert loaded.score(["cafe\u0301 7"]) == model.score(["café 7"]) != model.score(["unseen 7"])
    assert all(part.vocabulary is loaded.vocabulary for part in loaded.components)


def test_all_of_a_clustering_is_kept(toy, tmp_path):
    tags = lexicon(toy.train)
    findings = Findings({"criterion": -1.5}, (Table("t", ("a",), (("$x$",), (None,))),))
    found = Clustering(tags.commonest(), Tree.from_levels([tags.commonest()]), tags, findings)
    save_values(tmp_path, {"clustering": found})
    back = load_values(tmp_path, CPU)["clustering"]
    assert back.findings == findings and back.tree.paths.equal(found.tree.paths)
    assert back.membership.weights.equal(tags.weights) and back.membership.names == tags.names
    assert clustlm.load(tmp_path).to_dict() == found.partition.to_dict()


def test_saving_replaces_only_an_earlier_save(model, folder):
    clustlm.save(model.components[0], folder)
    assert clustlm.load(folder).name == "class"
    assert [path.name for path in folder.parent.iterdir()] == ["model"]
    (folder / "notes.txt").write_text("mine")
    for place in (folder, folder / "notes.txt"):
        with pytest.raises(ClustlmError, match="holds other files"):
            clustlm.save(model, place)
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_later_format_asks_for_an_upgrade(folder):
    edit(folder, lambda structure: structure.update(version=FORMAT_VERSION + 1))
    with pytest.raises(ClustlmError, match="Upgrade clustlm"):
        clustlm.load(folder)


def test_loading_runs_no_code(folder):
    """A file can name only our own kinds, and nothing is ever unpickled."""
    edit(folder, lambda structure: structure["objects"][0].update(kind="builtins.dict"))
    with pytest.raises(ClustlmError, match=r"holds a 'builtins\.dict'"):
        clustlm.load(folder)
    (folder / TENSORS).write_bytes(pickle.dumps({"0": [1]}))
    with pytest.raises(ClustlmError, match="damaged"):
        clustlm.load(folder)


@pytest.mark.parametrize("name", [STRUCTURE, TENSORS])
@pytest.mark.parametrize("damage", ["cut", "changed", "missing"])
def test_damage_is_noticed(folder, name, damage):
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    if damage != "missing":
        changed = (
            data.replace(b'"1,000"', b'"1,001"')
            if name == STRUCTURE
            else data[:-1] + bytes([data[-1] ^ 1])
        )
        (folder / name).write_bytes(data[:-9] if damage == "cut" else changed)
    with pytest.raises(ClustlmError, match=r"damaged|no saved model"):
        clustlm.load(folder)


def test_a_value_of_an_unknown_class_is_refused_whole(tmp_path):
    @dataclass
    class Mine:
        weights: torch.Tensor

    with pytest.raises(ClustlmError, match="Mine cannot be saved"):
        save_values(tmp_path / "model", {"model": Mine(torch.ones(1))})
    assert not any(tmp_path.iterdir())


def test_the_safetensors_library_writes_the_same_bytes(tmp_path):
    kinds = (torch.bool, torch.uint8, torch.int16, torch.float16, torch.int32, torch.float32)
    kinds += (torch.int8, torch.float64, torch.long)
    tensors = {str(n): torch.arange(3 * n).view(n, 3).to(kind) for n, kind in enumerate(kinds * 2)}
    tensors |= {"one": torch.tensor(1.5), "turned": torch.arange(6).view(2, 3).T}
    write_arrays(tmp_path / "ours", tensors)
    expected = safetensors.torch.save({name: t.contiguous() for name, t in tensors.items()})
    assert (tmp_path / "ours").read_bytes() == expected
