"""What TensorBoard shows: read back from the event files, and drawn in a real browser."""

import json
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data
from tensorboard.util.tensor_util import make_ndarray

from clustlm.report.dashboard import Dashboard
from tests.support.cli import process, run


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, toy_file):
    folder = tmp_path_factory.mktemp("sweep")
    settings = ["data=text", f"data.train={toy_file}", "clusterer.anneal_sweeps=12", "plots=false"]
    done = process("-m", *settings, "clusterer.num_classes=3,9", f"hydra.sweep.dir={folder}")
    assert done.returncode == 0, done.stderr
    return folder


def values_of(events, tag):
    return [float(make_ndarray(event.tensor_proto)) for event in events.Tensors(tag)]


def test_a_sweep_logs_the_perplexity_against_the_swept_value(sweep):
    events = EventAccumulator(str(sweep), tensor_size_guidance={"scalars": 0}).Reload()
    tag = "Perplexity by num_classes/class+word, test"
    files = [sweep / f"clusterer.num_classes={size}" / "metrics.json" for size in (3, 9)]
    wanted = [json.loads(file.read_text())["test_perplexity"] for file in files]
    assert [event.step for event in events.Tensors(tag)] == [3, 9]
    assert values_of(events, tag) == pytest.approx(wanted)


def test_a_key_that_may_be_null_or_auto_has_one_type_in_hparams(tmp_path, toy_file):
    def logged(*keys):
        folder = tmp_path / keys[0]
        run(folder, f"data.train={toy_file}", "clusterer=morphological", "lm=none", *keys)
        (content,) = EventAccumulator(str(folder)).Reload().PluginTagToContent("hparams").values()
        return parse_session_start_info_plugin_data(content).hparams

    given = logged("data.max_words=25", "clusterer.prior=2", "clusterer.num_classes=3")
    usual = logged("clusterer.num_classes=3")
    assert given["data.max_words"].number_value == 25 and "data.max_words" not in usual
    assert [row["clusterer.prior"].string_value for row in (given, usual)] == ["2.0", "auto"]


def test_a_run_logs_its_convergence_and_its_classes(sweep):
    folder = sweep / "clusterer.num_classes=9"
    events = EventAccumulator(str(folder), tensor_size_guidance={"scalars": 0}).Reload()
    curves = ("criterion", "train_perplexity", "held_out_perplexity", "words_moved", "classes")
    for curve in curves:
        assert [event.step for event in events.Tensors(f"clustering/{curve}")][:13] == [*range(13)]
    criterion = values_of(events, "clustering/criterion")
    assert values_of(events, "Convergence/criterion") == criterion
    gains = values_of(events, "clustering/gain")
    assert gains == pytest.approx(np.diff(criterion), abs=0.05) and gains[0] > 0
    assert values_of(events, "Convergence/gain_log10")[0] == pytest.approx(np.log10(1 + gains[0]))
    tuning = values_of(events, "tuning/weights of class+word")
    dev = json.loads((folder / "metrics.json").read_text())["dev_perplexity"]
    assert tuning[0] > tuning[-1] == pytest.approx(dev, rel=1e-4)
    assert {"scalars", "text", "hparams", "histograms", "images"} <= set(events.ActivePlugins())
    assert "final/test_perplexity" in events.Tags()["tensors"]
    assert b"the" in events.Tensors("sample_classes")[0].tensor_proto.string_val[0]
    header, *words = (folder / "projector" / "words.tsv").read_text().splitlines()
    assert header == "word\tclass"
    assert len(words) == len((folder / "projector" / "vectors.tsv").read_text().splitlines()) > 20


@pytest.fixture
def address(sweep):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    flags = [f"--logdir={sweep}", "--host=127.0.0.1", f"--port={port}", "--load_fast=false"]
    server = subprocess.Popen(
        [sys.executable, "-m", "tensorboard.main", *flags], stderr=subprocess.DEVNULL
    )
    try:
        for _ in range(600):
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.slow
def test_a_browser_opens_on_the_convergence_of_each_job(address):
    curves = """() => [...document.querySelectorAll("line-chart svg path")]
        .filter(path => path.getAttribute("d").match(/^M[^Zz]*$/))
        .filter(path => path.closest("line-chart").getBoundingClientRect().bottom < innerHeight)
        .filter(path => path.getAttribute("d").split("L").length > 12).length"""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        page = browser.new_page()
        page.goto(f"{address}/?forceSVG=true")  # a canvas could not be inspected
        for tick in range(1, 600):
            if page.evaluate(curves) >= 2:
                break
            page.wait_for_timeout(200)
            if tick % 75 == 0:  # the server was still loading the runs
                page.reload()
        assert page.evaluate(curves) >= 2
        title = page.locator("card-view").first.inner_text().replace("\n", "")
        assert title.startswith("Convergence/criterion")
        pane = page.locator("runs-selector").bounding_box()
        for size in (3, 9):
            name = page.locator("runs-selector").get_by_text(f"clusterer.num_classes={size}")
            box = name.first.bounding_box()
            assert box["x"] + box["width"] <= pane["width"]

        page.goto(f"{address}/#hparams")
        column = page.locator("tf-hparams-table-view").get_by_text("Test perplexity").first
        column.wait_for(timeout=60_000)
        box = column.bounding_box()
        assert box["x"] + box["width"] < page.viewport_size["width"]


def test_runs_named_alike_keep_their_own_rows_of_hparams(tmp_path):
    ids = set()
    for folder in (tmp_path / "one" / "job", tmp_path / "two" / "job"):
        dashboard = Dashboard(folder)
        dashboard.hyperparameters({"seed": 0})
        dashboard.close()
        (content,) = EventAccumulator(str(folder)).Reload().PluginTagToContent("hparams").values()
        ids.add(parse_session_start_info_plugin_data(content).group_name)
    assert len(ids) == 2
