"""What each step asks of a GPU, and where `auto` runs it.

A budget is about 1.3 times today's count on a small text. A Python loop over its tokens, words or
hypotheses would break it many times over.
"""

from pathlib import Path

import pytest
import torch

import clustlm
from clustlm.adapters import kenlm
from clustlm.core import memory
from clustlm.lm.exponential import engines, training
from clustlm.pipeline.placement import ON_CPU
from tests.support.cli import refusal, run
from tests.support.meter import Meter
from tests.support.texts import toy_sentences, write_toy_text

pytest.importorskip("triton")
KENLM = Path(__file__).parents[1] / "arpa" / "kenlm"
FEW = ("clusterer.num_classes=8", "clusterer.anneal_sweeps=2")
WORD = ("clusterer=none", "lm=word")
BUDGETS = {
    # step: (operations and launches, waits, the run's other keys)
    "clusterer=exchange": (8_800, 900, "lm=none", "clusterer.num_classes=8"),
    "clusterer=leaving_one_out": (1_300, 110, "lm=none"),
    "clusterer=morphological": (3000, 300, "lm=none", "clusterer.num_classes=8"),
    "clusterer=semantic": (3_000, 340, "lm=none", "clusterer.num_classes=8"),
    "clusterer=metropolis": (120, 120, "lm=none", "clusterer.num_classes=8"),
    "clusterer=brown": (35, 35, "lm=none", "clusterer.num_classes=8"),
    "clusterer=similarity": (2_100, 520, "lm=none", "clusterer.num_classes=8"),
    "clusterer=lbg": (4_000, 290, "lm=none"),
    "lm=class_word": (1_400, 130, *FEW),
    "lm=varigram": (26_000, 1_600, *FEW),
    "lm=hierarchical": (5_900, 230, "clusterer=lbg"),
    "lm=ensemble": (80_000, 5_300, "clusterer=none"),
    "lm=model_m": (17_000, 460, *FEW, "lm.epochs=1"),
    "adaptation=combined": (43_000, 2_200, *WORD),
    "evaluation=perplexity": (670, 50, *FEW),
    "evaluation=shannon": (1_200, 110, *FEW),
    "evaluation=nbest": (4_000, 210, *WORD, "evaluation.dev=example", "evaluation.test=example"),
    "export=arpa": (90_000, 9000, *FEW),
}


@pytest.fixture
def meter(monkeypatch):
    return Meter(monkeypatch, stand_in=True)


@pytest.mark.slow
@pytest.mark.parametrize("step", BUDGETS)
def test_a_step_keeps_to_its_budget(step, meter, toy_file, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "LEAST_BATCHES", 8)
    operations, waits, *keys = BUDGETS[step]
    with meter:
        run(tmp_path, f"data.train={toy_file}", step, *keys)
    counts = meter.steps[step if "export" in step else step.partition("=")[0]]
    assert 0 < counts["operations"] + counts["launches"] <= operations
    assert counts["waits"] <= waits and counts["memory_queries"] < 30


@pytest.mark.slow
def test_a_whole_run_takes_the_triton_route(monkeypatch, tmp_path):
    text = tmp_path / "text.txt"
    text.write_text("a x b y\nb x a\nc y c x\n" * 30)
    keys = ("clusterer.num_classes=2", "clusterer.anneal_sweeps=1", "clusterer.max_sweeps=2")
    with Meter(monkeypatch) as meter:
        metrics = run(tmp_path / "run", f"data.train={text}", *keys)
    assert (metrics["device"], metrics["clustering"]["engine"]) == ("cuda:0", "triton")
    assert meter.steps["clusterer"]["launches"] >= 14
    assert sorted(map(sorted, clustlm.load(tmp_path / "run/classes.tsv").members().values())) == [
        ["a", "b", "c"],
        ["x", "y"],
    ]


def test_the_meter_sees_a_loop_and_every_kind_of_wait(meter):
    with meter, meter.counting("loop") as counts:
        values = torch.arange(100).to("cuda")
        total = sum(int(value + 1) for value in values)
        values[values > 3].cpu()
    assert total == 5050 and counts["operations"] >= 200 and counts["waits"] == 103
    assert (counts["bytes_up"], counts["bytes_down"]) == (800, 768)


@pytest.mark.parametrize("keys", [{}, {"features": "rich", "recent": "sentence", "rank": 4}])
@pytest.mark.slow
def test_a_step_of_training_never_waits(meter, monkeypatch, keys):
    monkeypatch.setattr(training, "LEAST_REPORTS", 1)
    monkeypatch.setattr(training, "CALIBRATION_EPOCHS", 0)
    text, found = toy_sentences(count=20), []
    for batches in (2, 6):
        monkeypatch.setattr(training, "LEAST_BATCHES", batches)
        with meter:
            clustlm.train(
                text, method="maxent", dev=toy_sentences(count=2, seed=1), epochs=1, **keys
            )
        found.append(meter.steps.pop("lm"))
    assert engines.engine_for(torch.device("cuda")) is engines.PlainEngine
    assert found[1]["waits"] == found[0]["waits"]
    # On the Penn Treebank, `compact` takes 928 steps, and 288 more to calibrate.
    assert 50 < (found[1]["operations"] - found[0]["operations"]) / 4 < (600 if keys else 300)


@pytest.mark.parametrize("method", ["class_word", "maxent", "filled", "hmm"])
@pytest.mark.slow
def test_decoding_and_scoring_a_line_leave_the_device_alone(meter, method, toy):
    with meter:
        text = clustlm.core.to_device(toy.train, "cuda")
        classes = clustlm.cluster(text, 5, anneal_sweeps=0)
        keys = {"method": "class_word" if method == "filled" else method}
        model = clustlm.train(text, classes, **keys, **{"epochs": 1} if method == "maxent" else {})
        model = clustlm.fill(model, {"ship": ["old cow"]}) if method == "filled" else model
        assert model.vocabulary.device.type == "cuda"
        stand_in, line = kenlm.Model(model), "the old cow sails"
        expected = stand_in.score(line), model.score([line])
        with meter.counting("words") as counts:
            assert len([*stand_in.full_scores("a ship eats " + line)]) == 8
            assert method == "hmm" or model.score([line]) == expected[1]
    assert not counts.total()


def test_hash_tables_stay_on_the_host(meter):
    with meter:
        with meter.counting("loading") as loading:
            scorer = clustlm.Scorer(clustlm.load(KENLM / "probing.bin"))
        state = scorer.start()
        with meter.counting("steps") as steps:
            for _ in range(10):
                scorer.step(state, [3])
    assert loading["bytes_up"] < 1000 and steps["bytes_down"] < 400


@pytest.mark.parametrize("method", ["word", "class", "class_word", "arpa"])
def test_a_scorer_never_waits(meter, method, tmp_path):
    text = toy_sentences(count=20)
    classes = None if method in ("word", "arpa") else clustlm.cluster(text, 5)
    model = clustlm.train(text, classes, method=method.replace("arpa", "word"))
    clustlm.export(model, path := tmp_path / ("lm.arpa" if method == "arpa" else "lm.bin"))
    with meter:
        scorer = clustlm.Scorer(clustlm.load(path))
        states, words = scorer.start(4), torch.tensor([1, 2, 0, 10**6], device="cuda")
        out, parents = scorer.next(states, dtype=torch.float32), words % 4
        with meter.counting("decoding") as counts:
            for _ in range(3):
                scorer.next(states, out=out)
                scores, states = scorer.step(states[parents], words)
        assert scores.isnan().tolist() == [False, False, False, True]
    assert counts["waits"] == counts["memory_queries"] == 0 and counts["operations"] < 3 * 500


@pytest.mark.parametrize(("device", "engine"), [("auto", "fused"), ("cuda", "torch")])
@pytest.mark.slow
def test_only_auto_moves_a_step_to_the_cpu(pretend_cuda, toy_file, tmp_path, device, engine):
    keys = ("clusterer=metropolis", "clusterer.num_classes=4", "clusterer.proposals=2")
    with pretend_cuda:
        metrics = run(tmp_path, f"data.train={toy_file}", *keys, f"device={device}")
    assert metrics["clustering"]["engine"] == engine
    report = (tmp_path / "report.md").read_text().replace("\\", "")
    assert (ON_CPU["clusterer=metropolis"].why in report) == (device == "auto")
    assert "evaluation=perplexity ran on cuda:0" in report


def test_a_model_that_does_not_fit_the_card_is_made_on_the_cpu(
    pretend_cuda, toy_file, tmp_path, monkeypatch, caplog
):
    keys = (f"data.train={toy_file}", *FEW, "clusterer.engine=torch", "adaptation=cache")
    expected = run(tmp_path / "cpu", *keys)["test_perplexity"]
    monkeypatch.setattr("clustlm.lm.models.ngram.BYTES_PER_NGRAM", 10**6)
    monkeypatch.setattr(memory, "capacity", lambda device: 1e9 if "cuda" in str(device) else 1e15)
    with pretend_cuda:
        assert run(tmp_path / "auto", *keys)["test_perplexity"] == pytest.approx(expected)
        assert "would take" in refusal(tmp_path / "cuda", *keys, "device=cuda")
        assert clustlm.train(toy_sentences(), device="auto").vocabulary.device.type == "cpu"
    report = (tmp_path / "auto/report.md").read_text().replace("\\", "")
    assert "exchange ran on cuda:0" in report and "cache ran on the CPU" in report


def test_a_text_that_does_not_fit_the_card_is_read_onto_the_cpu(
    pretend_cuda, tmp_path, monkeypatch
):
    def needy(value, device, to_device=clustlm.core.to_device):
        if device.type == "cuda":
            raise torch.cuda.OutOfMemoryError("CUDA out of memory.")
        return to_device(value, device)

    monkeypatch.setattr("clustlm.data.text.to_device", needy)
    with pretend_cuda:
        metrics = run(tmp_path / "run", f"data.train={write_toy_text(tmp_path / 't.txt')}", *WORD)
    assert metrics["device"] == "cpu"
    assert "so it runs on the CPU" in (tmp_path / "run/clustlm.log").read_text()


def test_the_manual_lists_every_reason():
    page = (Path(__file__).parents[2] / "docs" / "gpu.md").read_text()
    assert all(place.why in page for place in ON_CPU.values())


@pytest.mark.slow
def test_the_speed_check_times_each_step_on_both_devices(meter, monkeypatch):
    from clustlm.commands import speed

    for name, value in {"WORDS": 300, "LINES": 300, "WARM_UP": 1}.items():
        monkeypatch.setattr(speed, name, value)
    with meter:
        header, *rows = speed.table([torch.device("cpu"), torch.device("cuda", 0)])
    assert header.split() == ["seconds", "cpu", "cuda:0"] and len(rows) == 10
    assert all(float(seconds) >= 0 for row in rows for seconds in row.split()[-2:])
    assert meter.steps["clusterer"]["launches"] and meter.steps["lm"]["operations"]


def test_without_triton_auto_clusters_on_the_cpu(meter, toy_file, tmp_path):
    with meter:
        meter.patches.setattr("clustlm.clustering.exchange.choice.triton_fault", lambda *_: "old")
        metrics = run(tmp_path, f"data.train={toy_file}", *FEW, "lm=none")
    assert (metrics["device"], metrics["clustering"]["engine"]) == ("cuda:0", "fused")
