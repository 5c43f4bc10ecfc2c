"""What TensorBoard shows: read back from the event files, and drawn in a real browser."""

import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import sync_playwright
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

from clustlm.report.dashboard import Dashboard
from tests.support.cli import process


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, toy_file):
    folder = tmp_path_factory.mktemp("sweep")
    settings = ["data=text", f"data.train={toy_file}", "clusterer.anneal_sweeps=12", "plots=false"]
    done = process("-m", *settings, "clusterer.num_classes=3,9", f"hydra.sweep.dir={folder}")
    assert done.returncode == 0, done.stderr
    return folder


def test_a_run_logs_its_convergence_and_its_classes(sweep):
    folder = sweep / "clusterer.num_classes=9"
    events = EventAccumulator(str(folder), tensor_size_guidance={"scalars": 0}).Reload()
    curves = ("criterion", "train_perplexity", "held_out_perplexity", "words_moved", "classes")
    for curve in curves:
        assert [event.step for event in events.Tensors(f"clustering/{curve}")][:13] == [
            *range(1, 14)
        ]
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
def test_a_browser_draws_a_curve_for_each_job(address):
    curves = """() => [...document.querySelectorAll("line-chart svg path")]
        .filter(path => path.getAttribute("d").match(/^M[^Zz]*$/))
        .filter(path => path.getAttribute("d").split("L").length > 12).length"""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        page = browser.new_page()
        page.goto(f"{address}/?tagFilter=clustering/train_perplexity&forceSVG=true#timeseries")
        for tick in range(1, 600):
            if page.evaluate(curves) >= 2:
                break
            page.wait_for_timeout(200)
            if tick % 75 == 0:  # the server was still loading the runs
                page.reload()
        assert page.evaluate(curves) >= 2
        shown = page.inner_text("body")
        assert "clusterer.num_classes=3" in shown and "clusterer.num_classes=9" in shown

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
