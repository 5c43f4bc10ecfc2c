import os
from types import SimpleNamespace

import pytest
import torch

import clustlm
from clustlm.core import device, memory, startup
from clustlm.core.device import choose_device, rows_in_budget
from tests.support.cli import process, refusal, run
from tests.support.texts import toy_sentences

CUDA = torch.device("cuda", 0)


@pytest.mark.parametrize("fault", ["no kernel image is available", "only 5 MB free"])
def test_auto_passes_over_a_card_that_does_not_work(pretend_cuda, monkeypatch, caplog, fault):
    def ones(*_, **__):
        raise RuntimeError(f"CUDA error: {fault}\nCompile with more checks.")

    device.warn_once.cache_clear()
    with pretend_cuda:
        assert choose_device("auto") == CUDA
        if "free" in fault:
            pretend_cuda.free_bytes = 5_000_000
        else:
            monkeypatch.setattr(torch, "ones", ones)
        assert choose_device("auto").type == choose_device("auto").type == "cpu"
        with pytest.raises(clustlm.ClustlmError, match=fault):
            choose_device("cuda")
    assert len(caplog.records) == 1 and fault in caplog.text


def test_blocks_follow_the_free_memory(pretend_cuda):
    with pretend_cuda:
        roomy = rows_in_budget(1000, CUDA)
        pretend_cuda.free_bytes = 1 << 29
        assert rows_in_budget(1000, CUDA) == roomy // 2


@pytest.mark.parametrize("fits", [1 << 19, 0])
def test_running_out_of_memory_is_retried_and_then_explained(tmp_path, toy_file, monkeypatch, fits):
    from clustlm.clustering.exchange.search import Search

    def needy(search, *arguments, run=Search.run):
        if rows_in_budget(1, torch.device("cpu")) > fits:
            raise torch.cuda.OutOfMemoryError("CUDA out of memory.")
        return run(search, *arguments)

    monkeypatch.setattr(Search, "run", needy)
    keys = (tmp_path, f"data.train={toy_file}", "lm=none", "clusterer.num_classes=5", "device=cpu")
    if fits:
        metrics = run(*keys)
        assert (metrics["device"], metrics["clustering"]["engine"]) == ("cpu", "fused")
        assert clustlm.cluster(toy_sentences(), 5).num_classes == 5
    else:
        assert "device=cpu" in refusal(*keys)
    assert rows_in_budget(1, torch.device("cpu")) == 1 << 21


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "similarity", "num_classes": 5, "max_words": 30},
        {"method": "lbg", "smoothed": True},
    ],
    ids=str,
)
def test_no_float_sum_depends_on_the_order_of_atomics(pretend_cuda, keys):
    expected = dict(clustlm.cluster(toy_sentences(), device="cpu", **keys))
    with pretend_cuda:
        assert dict(clustlm.cluster(toy_sentences(), device="cuda", **keys)) == expected
    assert not pretend_cuda.float_atomics


def test_browns_merging_stays_on_the_cpu(pretend_cuda, tmp_path, toy_file):
    keys = (f"data.train={toy_file}", "lm=none", "clusterer=brown", "clusterer.num_classes=5")
    with pretend_cuda:
        assert run(tmp_path, *keys)["device"] == "cuda:0"
    assert "merging on the CPU" in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/job_7", "memory/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_slurm_job_is_seen(tmp_path, monkeypatch, own, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:cpu:/other\n{own}\n")
    monkeypatch.setattr(startup, "_GROUPS", tmp_path)
    monkeypatch.setattr(startup, "_MEMBERSHIP", tmp_path / "own")
    assert memory.capacity(torch.device("cpu")) == 123_000_000


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"pod/cpu.max": "250000 100000", "cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    for name, content in (files | {"own": "0::/pod/box"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(startup, "_GROUPS", tmp_path)
    monkeypatch.setattr(startup, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(startup, "cpu_quota", startup.cpu_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert startup.usable_cores() == cores


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        status[1] = 5000 * (status[0] == 64)
        return 1

    system = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr("ctypes.windll", system, raising=False)
    assert memory.capacity("cpu") == 5000


@pytest.mark.slow
def test_check_tries_each_engine():
    done = process("check", env={**os.environ, "TRITON_INTERPRET": "0"})
    assert done.returncode == 0 and torch.__version__ in done.stdout
    assert all(f"{name:<10} passed" in done.stdout for name in ("fused", "torch"))
