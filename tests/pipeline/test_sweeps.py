"""Real sweeps, in sequence and under joblib and submitit."""

import csv
import json
import os
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import hydra
import pytest
import torch
from filelock import FileLock, Timeout
from hydra.errors import MissingConfigException

from clustlm.config.check import check
from clustlm.config.command_line import CONFIGS, explain
from clustlm.core import ClustlmError
from clustlm.pipeline import sweep_gpus
from clustlm.pipeline.cache import cached, fingerprint
from clustlm.pipeline.sweep_job import run_job, thread_share
from clustlm.pipeline.sweep_plan import SweepPlan
from clustlm.report import plots
from clustlm.report.summary import JobOutcome, summarise
from tests.support.cli import process, refusal, run
from tests.support.texts import write_toy_text

LAUNCHERS = {
    "in sequence": [],
    "joblib": ["hydra/launcher=local"],
    "submitit": ["hydra/launcher=submitit_local"],
}


def sweep(folder, text, *arguments):
    common = ["data=text", f"data.train={text}", "clusterer.anneal_sweeps=0", "plots=false"]
    return process("-m", *common, *arguments, cwd=folder)


def summary(folder):
    with (folder / "summary.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("launcher", LAUNCHERS)
@pytest.mark.slow
def test_a_failed_job_costs_the_others_nothing(tmp_path, toy_file, launcher):
    swept = "clusterer.num_classes=8,900,2"
    done = sweep(tmp_path, toy_file, swept, "hydra.sweep.dir=out", *LAUNCHERS[launcher])
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "1 of 3 jobs failed (clusterer.num_classes=900)" in done.stderr
    out = tmp_path / "out"
    rows = summary(out)
    assert [(r["clusterer.num_classes"], r["status"], r["best"]) for r in rows] == [
        ("2", "finished", "False"),
        ("8", "finished", "True"),
        ("900", "failed", "False"),
    ]
    assert {p.name for p in out.iterdir() if p.is_dir()} - {".submitit"} == {
        r["folder"] for r in rows
    }
    metrics = json.loads((out / "clusterer.num_classes=8" / "metrics.json").read_text())
    assert float(rows[1]["test_perplexity"]) == metrics["test_perplexity"]
    assert not (out / "clusterer.num_classes=900" / "metrics.json").exists()
    assert (out / "summary.png").read_bytes().startswith(b"\x89PNG")
    logs = "".join(log.read_text() for log in out.glob("*/clustlm.log"))
    assert logs.count("Cached dataset") == logs.count("Cached bigrams") == 1


@pytest.mark.slow
def test_a_rerun_skips_finished_jobs_until_the_text_changes(tmp_path):
    text = write_toy_text(tmp_path / "text.txt")

    def skipped():
        done = sweep(tmp_path, text, "clusterer.num_classes=4,6", "lm=word,class")
        assert done.returncode == 0, done.stderr
        (folder,) = (tmp_path / "outputs" / "sweeps").iterdir()
        return done.stdout.count("finished earlier"), [
            r["test_perplexity"] for r in summary(folder)
        ]

    first, again = skipped(), skipped()
    write_toy_text(text, seed=1)
    changed = skipped()
    assert (first[0], again[0], changed[0]) == (0, 4, 0)
    assert first[1] == again[1] != changed[1]


@pytest.mark.slow
def test_the_cache_gives_the_same_result_and_notices_a_changed_file(tmp_path):
    text = write_toy_text(tmp_path / "text.txt")
    arguments = ["data=text", f"data.train={text}", "clusterer.num_classes=5"]
    caching = [*arguments, f"cache={tmp_path}/cache"]
    figures = [run(tmp_path / "a", *a)["perplexity"] for a in (arguments, caching, caching)]
    assert figures[0] == figures[1] == figures[2]
    stamp = text.stat()
    text.write_text("")
    os.utime(text, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "no words" in refusal(tmp_path / "b", *caching)


def test_jobs_that_ask_at_once_make_an_entry_once(tmp_path):
    made, results = [], []

    def ask():
        results.append(cached(tmp_path / "key", lambda: made.append(1) or torch.ones(3)))

    threads = [threading.Thread(target=ask) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(made) == 1 and [r.tolist() for r in results] == [[1, 1, 1]] * 4
    (tmp_path / "key" / "model.json").write_text("{")
    ask()
    assert len(made) == 2


def test_a_fingerprint_tells_which_part_a_file_is(toy_file):
    assert fingerprint(1, [[toy_file], []]) != fingerprint(1, [[], [toy_file]])


@pytest.fixture
def two_gpus(monkeypatch, tmp_path):
    """Gives the set of the cards that do not work."""
    broken = set()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,3")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(
        torch.cuda, "get_device_properties", lambda _: SimpleNamespace(total_memory=11 << 30)
    )
    for module in ("core.device", "pipeline.sweep_gpus"):
        monkeypatch.setattr(f"clustlm.{module}.gpu_fault", lambda i: "busy" * (i in broken))
    return broken


@contextmanager
def free_device(name, jobs_per_gpu=1, job="A job"):
    with sweep_gpus.free_device(name, jobs_per_gpu, job) as device:
        yield str(device)


@pytest.mark.parametrize(("cores", "jobs"), [(1, 2), (6, 6), (64, 10)])
def test_auto_fills_the_cores_as_far_as_the_cards_allow(two_gpus, monkeypatch, cores, jobs):
    monkeypatch.setattr(sweep_gpus, "usable_cores", lambda: cores)
    assert SweepPlan([], 99, "", "auto").workers == jobs


def test_a_job_waits_for_a_card_that_the_other_jobs_have_filled(two_gpus, monkeypatch):
    monkeypatch.setattr(sweep_gpus, "usable_cores", lambda: 16)
    with ExitStack() as jobs:
        assert [jobs.enter_context(free_device("auto", "auto")) for _ in "ab"] == [
            "cuda:0",
            "cuda:1",
        ]
        two_gpus.update((0, 1))
        monkeypatch.setattr("time.sleep", lambda _: two_gpus.discard(1))
        assert jobs.enter_context(free_device("auto", "auto")) == "cuda:1"


def test_all_jobs_keep_to_the_first_jobs_engine(tmp_path):
    cpu, cuda = torch.device("cpu"), torch.device("cuda", 0)
    first, second = tmp_path / "first", tmp_path / "second"
    assert [sweep_gpus.with_the_sweeps_engine(d, first) for d in (cpu, cuda)] == [cpu, cpu]
    assert sweep_gpus.with_the_sweeps_engine(cuda, second) == cuda
    with pytest.raises(ClustlmError, match="would not compare"):
        sweep_gpus.with_the_sweeps_engine(cpu, second)


def test_a_summary_names_jobs_whose_engines_differ(tmp_path):
    jobs = [
        JobOutcome(tmp_path / f"m={m}", {"m": m}, {}, None, engine=engine)
        for m, engine in ((1, "triton"), (2, "fused"))
    ]
    summarise(tmp_path, jobs)
    assert "different engines" in (tmp_path / "summary.md").read_text()


@pytest.mark.slow
def test_slurm_need_not_pass_the_environment_on(tmp_path, toy_file):
    job = f"env -i PATH={tmp_path}:/usr/bin:/bin SLURM_JOB_ID=7$n SLURM_ARRAY_JOB_ID=7"
    job += " SLURM_ARRAY_TASK_ID=$n"
    scripts = {
        "sbatch": 'script=$(cat "${@: -1}")\n'
        f'(for n in 0 1; do {job} bash <<<"$script"; done; touch ended) &>log &\n'
        "echo Submitted batch job 7",
        "srun": 'while [[ $1 != /*python* ]]; do shift; done; exec "$@"',
        "squeue": "test -e ended || echo 7_0 7_1",
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    keys = (f"data.train={toy_file}", "clusterer=none", "lm=word", "lm.order=1,2", "plots=false")
    env = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = process(
        "-m", "hydra/launcher=slurm", *keys, "hydra.sweep.dir=out", cwd=tmp_path, env=env
    )
    assert done.returncode == 0, done.stderr
    assert [row["folder"] for row in summary(tmp_path / "out")] == ["lm.order=1", "lm.order=2"]


def test_jobs_share_cards_and_say_when_they_wait(two_gpus, tmp_path, monkeypatch, capsys):
    with ExitStack() as jobs:
        taken = [jobs.enter_context(free_device("auto", 2)) for _ in range(4)]
        assert taken == ["cuda:0", "cuda:1"] * 2 and [*tmp_path.glob("*-gpu-5.lock")]
        assert not capsys.readouterr().err
        monkeypatch.setattr("time.sleep", lambda _: jobs.close())
        with free_device("auto", 2, "seed=4") as fifth:
            assert fifth == "cuda:0" and "seed=4: waiting for room" in capsys.readouterr().err


def test_a_job_passes_over_a_broken_card(two_gpus):
    for broken, expected in ((0, "cuda:1"), (1, "cpu")):
        two_gpus.add(broken)
        with free_device("auto") as device:
            assert device == expected


def test_cpu_jobs_are_not_limited_by_the_gpus(two_gpus, monkeypatch):
    monkeypatch.setattr("clustlm.pipeline.sweep_plan.usable_cores", lambda: 16)
    assert [SweepPlan([], 99, "", sharing).workers for sharing in (0, 1, 3)] == [16, 2, 6]


def test_each_job_takes_a_free_gpu(two_gpus):
    with free_device("auto") as first:
        with free_device("auto") as second:
            assert (first, second) == ("cuda:0", "cuda:1")
        with free_device("cuda") as third, free_device("cpu") as fourth:
            assert (third, fourth) == ("cuda:1", "cpu")


def test_a_launcher_that_is_not_installed_names_its_extra():
    error = MissingConfigException("Could not load", "hydra/launcher/joblib", ["basic", "local"])
    assert ".[sweep]" in explain(error)


def test_jobs_share_the_cores():
    launchers = [{}, {"n_jobs": 3}, {"n_jobs": 20}, {"n_jobs": -1}, {"cpus_per_task": 2}]
    assert [thread_share(launcher, 8) for launcher in launchers] == [8, 2, 1, 1, 2]


def test_paths_give_distinct_folders_directly_under_the_sweep():
    plan = SweepPlan(["data.train"], 2, "sweep")
    names = {plan.job_name([f"data.train='{path}'", "seed=1"]) for path in ("a/b", "a_b", "a b")}
    assert len(names) == 3 and not any("/" in name or "seed" in name for name in names)


def test_the_best_setting_is_the_best_mean_and_not_the_luckiest_seed(tmp_path):
    reached = {10: (90.0, 130.0), 20: (100.0, 102.0)}
    jobs = [
        JobOutcome(
            tmp_path / f"{m}-{seed}", {"m": m, "seed": seed}, {"dev_perplexity": value}, None
        )
        for m, values in reached.items()
        for seed, value in enumerate(values)
    ]
    with mock.patch.object(plots, "draw", wraps=plots.draw) as draw:
        summarise(tmp_path, jobs)
    assert [row["best"] for row in summary(tmp_path)] == ["False", "False", "True", "True"]
    page = (tmp_path / "summary.md").read_text()
    assert "110.0 ± 28" in page and "101.0 ± 1.4" in page and "within the spread" in page
    assert draw.call_args[0][0].errors == {"held-out": pytest.approx((28.28, 1.414), rel=1e-3)}


def test_a_key_that_some_swept_options_lack_is_refused_before_any_job(tmp_path):
    done = process("-m", "clusterer=exchange,lbg,tags", "clusterer.num_classes=5,9", cwd=tmp_path)
    assert "not of clusterer=lbg,tags" in done.stderr and not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_killed_job_ends_neither_the_sweep_nor_its_other_jobs(tmp_path, toy_file):
    (tmp_path / "fatal.py").write_text(
        "import os, time, clustlm.clustering.exchange.words as words\n"
        "def cluster(bigrams, num_classes):\n"
        "    os.kill(os.getpid(), 9) if num_classes == 2 else time.sleep(3)\n"
        "    return words.exchange(bigrams, num_classes=num_classes)\n"
    )
    own = ["clusterer=none", "clusterer._target_=fatal.cluster", "+clusterer.num_classes=2,8"]
    common = ["-m", f"data.train={toy_file}", "plots=false", "hydra.sweep.dir=out"]
    done = process(*common, *own, *LAUNCHERS["submitit"], cwd=tmp_path)
    assert "1 of 2 jobs failed" in done.stderr and "Traceback" not in done.stderr
    assert [row["status"] for row in summary(tmp_path / "out")] == ["failed", "finished"]


def test_a_preempted_job_resumes_and_takes_no_card_but_its_own(two_gpus, tmp_path, monkeypatch):
    def stopped(settings, folder, device):
        seen.append((settings["resume"], str(device)))
        (folder / "checkpoint.safetensors").touch()

    def fault(index):
        with pytest.raises(Timeout):
            FileLock(next(tmp_path.glob(f"*-gpu-{'53'[index]}.lock"))).acquire(blocking=False)
        return None if index else "it has only 3 MB free"

    seen = []
    monkeypatch.setattr("clustlm.pipeline.sweep_job.run", stopped)
    monkeypatch.setattr("clustlm.core.device.gpu_fault", fault)
    for seed in (0, 0, 1):
        with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
            settings = check(hydra.compose("config", [f"seed={seed}", "device=cuda"]))
        run_job(settings, tmp_path / "job", {})
    assert seen == [(False, "cuda:1"), (True, "cuda:1"), (False, "cuda:1")]


@pytest.mark.slow
@pytest.mark.parametrize("given", ["hydra.mode=MULTIRUN", "+experiment=both"])
def test_a_sweep_may_be_asked_for_without_its_flag(given, toy_file, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/both.yaml").write_text("# @package _global_\nhydra: {mode: MULTIRUN}\n")
    keys = (f"data.train={toy_file}", "clusterer=none", "lm=word", "lm.order=1,2", "plots=false")
    done = process(given, *keys, "hydra.sweep.dir=sweep", cwd=tmp_path)
    assert len([*tmp_path.glob("sweep/*/metrics.json")]) == 2, done.stderr


@pytest.mark.slow
def test_a_file_that_a_users_step_leaves_open_is_written_at_exit(toy_file, tmp_path):
    step = 'import clustlm.core\nlog = open("left-open", "w")\n'
    step += 'def judge():\n    log.write("kept")\n    return clustlm.core.Findings()\n'
    (tmp_path / "mine.py").write_text(step)
    keys = (f"data.train={toy_file}", "clusterer=none", "lm=word", "evaluation._target_=mine.judge")
    assert process(*keys, "plots=false", cwd=tmp_path).returncode == 0
    assert (tmp_path / "left-open").read_text() == "kept"
