"""The key `memory`: the same files at any budget, and a plain word about what cannot keep to it."""

import bz2
import errno
import io
import os
import subprocess
import sys
import tempfile

import pytest

import clustlm
from clustlm.core import memory
from clustlm.core.paging import is_paged
from clustlm.core.sizes import bytes_in
from clustlm.methods.build import choose
from clustlm.pipeline.budget import check_steps
from tests.support.cli import refusal, run
from tests.support.slabs import tiny_slabs
from tests.support.texts import toy_sentences

WORD = ("clusterer=none", "lm=word")
FEW = ("clusterer.num_classes=6", "clusterer.anneal_sweeps=0")


@pytest.fixture
def nothing_held(monkeypatch):
    """The process that runs the tests is large, and that should not count."""
    monkeypatch.setattr(memory, "resident", lambda: 0)


@pytest.mark.parametrize(
    ("text", "size"),
    [("600M", 6e8), ("3MB", 3e6), ("1.5g", 1.5e9), ("2GiB", 2**31), ("500 kB", 5e5), ("77", 77)],
)
def test_sizes_are_read_as_people_write_them(text, size):
    assert bytes_in(text) == size


@pytest.mark.parametrize("size", ["lots", "-5M", "50%", "0"])
def test_what_is_no_size_is_refused(size):
    with pytest.raises(clustlm.ClustlmError, match="not a size"):
        clustlm.train(["a b"], memory=size)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param((*WORD, "lm.order=4", "lm.cutoffs=[0,0,1]", "export=[arpa]"), id="word"),
        pytest.param((*FEW, "lm=class", "export=[arpa]"), id="class", marks=pytest.mark.slow),
        pytest.param(
            (*FEW, "export=[counts]", "counts.order=3"), id="both", marks=pytest.mark.slow
        ),
    ],
)
def test_the_files_are_the_same_bytes_in_many_slabs(tmp_path, toy_file, keys):
    whole = run(tmp_path / "whole", f"data.train={toy_file}", *keys)
    for name in ("slabs", "cached"):
        with tiny_slabs(300):
            cut = run(tmp_path / name, f"data.train={toy_file}", *keys, f"cache={tmp_path}/cache")
        assert cut["test_perplexity"] == whole["test_perplexity"]
        names = ("model/*.safetensors", "lm.*", "counts.tsv")
        files = [file for pattern in names for file in (tmp_path / "whole").glob(pattern)]
        assert len(files) > 1
        for file in files:
            twin = tmp_path / name / file.relative_to(tmp_path / "whole")
            assert twin.read_bytes() == file.read_bytes()


def test_a_model_in_files_reports_progress_and_leaves_no_file_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    text, steps = toy_sentences(), []
    with tiny_slabs(1000):
        model = clustlm.train(text, progress=steps.append)
    assert is_paged(model.chain.levels[2].terms) and not os.listdir(tmp_path)
    assert model.score(text) == clustlm.train(text).score(text)
    assert len(steps) > 3 and steps[-1].index == steps[-1].total == sum(len(s) + 1 for s in text)


def test_a_saved_model_that_does_not_fit_is_used_in_its_file(tmp_path, monkeypatch):
    clustlm.save(model := clustlm.train(toy_sentences()), tmp_path / "model")
    assert not is_paged(clustlm.load(tmp_path / "model").chain.levels[2].terms)
    monkeypatch.setattr(memory, "LEAST_ROOM", 0)
    monkeypatch.setattr(memory, "capacity", lambda _: 1000)
    paged = clustlm.load(tmp_path / "model", device="cpu")
    monkeypatch.undo()
    assert is_paged(paged.chain.levels[2].terms)
    clustlm.export(model, tmp_path / "whole.arpa")
    with tiny_slabs(300):
        clustlm.export(paged, tmp_path / "paged.arpa", memory="1G")
    assert (tmp_path / "paged.arpa").read_bytes() == (tmp_path / "whole.arpa").read_bytes()


def test_a_gpu_counts_the_same_slabs(pretend_cuda, tmp_path):
    text = toy_sentences(count=8)
    clustlm.export(clustlm.train(text, cutoffs=[0, 0, 1]), tmp_path / "cpu.arpa")
    with pretend_cuda, tiny_slabs(200), pytest.MonkeyPatch.context() as patch:
        patch.setattr("clustlm.counts.slabs.rows_in_budget", lambda *_: 200)
        model = clustlm.train(text, cutoffs=[0, 0, 1], device="cuda")
        assert model.chain.levels[2].terms.device.type == "cuda"
        clustlm.export(model, tmp_path / "cuda.arpa")
    assert (tmp_path / "cuda.arpa").read_bytes() == (tmp_path / "cpu.arpa").read_bytes()


def test_a_full_disk_gives_one_line_and_leaves_nothing(tmp_path, toy_file, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with tiny_slabs(300):
        message = refusal(tmp_path / "run", f"data.train={toy_file}", *WORD)
    assert "No space left" in message and "TMPDIR" in message
    assert not [*(tmp_path / "run").glob("*model*")]


def test_too_small_a_budget_is_refused_with_one_that_will_do(tmp_path, toy_file, monkeypatch):
    monkeypatch.setattr(memory, "resident", lambda: 245_000_000)
    assert "at least 370M" in refusal(tmp_path, f"data.train={toy_file}", *WORD, "memory=300M")


@pytest.mark.parametrize(
    ("cost", "keys"),
    [
        ("lm.models.ngram.BYTES_PER_TOKEN", ["lm=class_word_pos", "data.tagger=en"]),
        ("arpa.conversion.BYTES_PER_NGRAM", ["export=[arpa]"]),
        ("arpa.conversion.BYTES_PER_NGRAM", ["lm=class", "export=[pack]"]),
    ],
)
def test_a_step_that_needs_more_is_refused_before_clustering(
    tmp_path, toy_file, monkeypatch, nothing_held, cost, keys
):
    monkeypatch.setattr(f"clustlm.{cost}", 10**6)
    message = refusal(tmp_path, f"data.train={toy_file}", *FEW, *keys, "memory=200M")
    assert "memory=200M leaves 200 MB" in message and not (tmp_path / "classes.tsv").exists()


def test_clustering_says_ahead_that_it_will_need_more(
    tmp_path, toy_file, monkeypatch, nothing_held
):
    monkeypatch.setattr("clustlm.pipeline.budget.BYTES_PER_BIGRAM", 10**6)
    run(tmp_path, f"data.train={toy_file}", *FEW, "lm=none", "memory=200M")
    assert "memory=200M leaves" in (tmp_path / "clustlm.log").read_text().splitlines()[0]


def test_a_long_held_out_text_is_warned_of(tmp_path, toy_file, monkeypatch, nothing_held):
    monkeypatch.setattr("clustlm.pipeline.budget.BYTES_PER_HELD_OUT", (10**7, 0))
    run(tmp_path, f"data.train={toy_file}", *WORD, "memory=200M")
    assert "Tuning and testing" in (tmp_path / "clustlm.log").read_text()


PEAK = """
import sys
from clustlm.run import main
main()
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process its memory")
def test_a_real_run_keeps_to_its_budget(data_dir, tmp_path):
    """With no budget this run takes about 750 MB."""
    with bz2.open(data_dir / "gutenberg/part-1.txt.bz2") as file:
        (tmp_path / "text").write_bytes(b"".join(file.readlines(18_000_000)))
    clustlm.export(clustlm.train(["a b"]), tmp_path / "x.arpa")  # compiling would take memory too
    keys = ("data.train=text", *WORD, "lm.order=5", "export=[arpa]", "memory=530M", "device=cpu")
    printed = subprocess.check_output([sys.executable, "-c", PEAK, *keys], cwd=tmp_path, text=True)
    assert 1024 * int(printed.split()[-1]) <= 530e6


def test_a_model_with_no_set_order_passes_the_early_checks(toy_file, nothing_held):
    steps = {"lm": choose("lm", "varigram", {}), "export=arpa": choose("export", "arpa", {})}
    assert steps["lm"]["order"] is None
    with memory.within_budget("200M"):
        check_steps([steps], clustlm.read(toy_file))
