"""Counts made file by file give what one pass over the whole text gives."""

import pickle

import pytest

import clustlm
from tests.support.cli import process, refusal, run
from tests.support.hard_words import hard_sentences, write_sentences
from tests.support.slabs import tiny_slabs
from tests.support.texts import toy_sentences

SENTENCES, TEST = (
    [*toy_sentences(), *hard_sentences(), ["one"], ["two", "words"]],
    toy_sentences(count=5, seed=3),
)


@pytest.fixture
def keys(tmp_path):
    """The settings that all runs share. The text is in whole.txt, and cut in two under text/."""
    (tmp_path / "text").mkdir()
    write_sentences(tmp_path / "whole.txt", SENTENCES)
    write_sentences(tmp_path / "text" / "0.txt", SENTENCES[:300])
    write_sentences(tmp_path / "text" / "1.txt", SENTENCES[300:])
    dev = write_sentences(tmp_path / "dev.txt", TEST)
    return [
        f"data.dev={dev}",
        f"data.test={dev}",
        "data.min_count=2",
        "clusterer.num_classes=12",
        "lm.order=4",
    ]


def assert_as_one_pass(tmp_path, keys):
    run(tmp_path / "whole", f"data.train={tmp_path}/whole.txt", *keys)
    ours, whole = (tmp_path / name for name in ("run", "whole"))
    assert (ours / "classes.tsv").read_bytes() == (whole / "classes.tsv").read_bytes()
    assert clustlm.load(ours).score(SENTENCES + TEST) == clustlm.load(whole).score(SENTENCES + TEST)


@pytest.mark.slow
def test_count_files_give_the_classes_and_the_model(tmp_path, keys):
    counting = ["data.train=text/0.txt,text/1.txt", "export=[counts]", "counts.order=4"]
    done = process(
        "-m", *counting, "clusterer=none", "lm=none", "hydra.sweep.dir=counts", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    files = ["data=counts", f"data.train={tmp_path}/counts/*/counts.tsv"]
    run(tmp_path / "run", *files, *keys)
    assert_as_one_pass(tmp_path, keys)
    assert "counts.order=5" in refusal(tmp_path / "no", *files, *keys[:-1], "lm.order=5")
    assert "not as counts" in refusal(tmp_path / "no", *files, *keys, "lm=hierarchical")


@pytest.mark.slow
def test_a_failed_shard_is_named_and_alone_counted_again(tmp_path, keys):
    good, bad, folder = (
        tmp_path / "text" / "0.txt",
        tmp_path / "text" / "1.txt",
        tmp_path / "shards",
    )
    sharded = [
        f"data.train={tmp_path}/text",
        f"shards.folder={folder}",
        "shards.executor=local",
        "shards.order=4",
    ]
    text = bad.read_bytes()
    bad.write_bytes(b"\0\0\1\2" * 50)
    message = refusal(tmp_path / "run", *sharded, *keys)
    assert str(bad) in message and "binary" in message and str(good) not in message
    assert not (tmp_path / "run" / "classes.tsv").exists()
    (kept,) = folder.glob("0.txt-*/model.json")
    made = kept.stat().st_mtime_ns

    bad.write_bytes(text)
    (tmp_path / "text" / "empty.txt").touch()
    run(tmp_path / "run", *sharded, *keys)
    assert kept.stat().st_mtime_ns == made
    assert len([*folder.glob("logs/*_result.pkl")]) == 4 + 2 + 2  # files, and slabs of each part
    assert_as_one_pass(tmp_path, keys)
    assert "shards.order=5" in refusal(tmp_path / "no", *sharded, *keys[:-1], "lm.order=5")


@pytest.mark.parametrize("more", [["refit=true"], ["lm=word", "lm.cutoffs=[0,1]"]], ids=str)
def test_slabs_as_jobs_give_the_bytes_of_one_machine(tmp_path, keys, monkeypatch, more):
    """The jobs run in this process, with their tables in files. A damaged shard is made again."""
    started, keys = [], [key for key in keys if "lm.order" not in key] + more

    def run_here(work, *_):
        started.extend(work)
        for job in work.values():
            pickle.loads(pickle.dumps(job))()

    monkeypatch.setattr("clustlm.pipeline.shards.run_array", run_here)
    write_sentences(tmp_path / "text" / "2.txt", SENTENCES[:50])
    write_sentences(tmp_path / "whole.txt", SENTENCES + SENTENCES[:50])
    sharded = [f"data.train={tmp_path}/text", f"shards.folder={tmp_path}/shards", "shards.order=4"]
    run(tmp_path / "counted", *sharded, "lm=none", "clusterer.num_classes=2")
    next(tmp_path.glob("shards/1.txt-*/model.safetensors")).write_bytes(b"cut short")
    started.clear()
    with tiny_slabs(400):
        run(tmp_path / "run", *sharded, *keys)
    assert started[:4] == [f"{tmp_path}/text/1.txt", "slab 1", "slab 2", "slab 3"]
    assert not [*tmp_path.glob("shards/slabs-*")]
    run(tmp_path / "whole", f"data.train={tmp_path}/whole.txt", *keys)
    ours, whole = (tmp_path / name / "model/model.safetensors" for name in ("run", "whole"))
    assert ours.read_bytes() == whole.read_bytes()


def test_a_missing_slurm_is_explained(tmp_path, keys, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    sharded = [f"data.train={tmp_path}/text", f"shards.folder={tmp_path}/shards", "lm=none"]
    assert "shards.executor=local" in refusal(tmp_path / "run", *sharded)
