import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import clustlm
from tests.support.cli import refusal, run
from tests.support.texts import SHARED, write_toy_text


@pytest.fixture(scope="module")
def tagged(tmp_path_factory):
    path = write_toy_text(tmp_path_factory.mktemp("tagged") / "toy.txt", tagged=True)
    return "data=tagged", f"data.train={path}"


def test_table_1_sets_annealed_classes_beside_manual_ones(tmp_path, tagged):
    metrics = run(tmp_path, "+experiment=smaili_shannon", *tagged, "clusterer.proposals=10")
    manual, hardened = metrics["compare"]["manual"], metrics["compare"]["hardened"]
    assert metrics["clustering"]["classes"] == hardened["clustering"]["classes"]
    assert metrics["clustering"]["criterion"] >= hardened["clustering"]["criterion"]
    assert manual["perplexity"]["class"] != hardened["perplexity"]["class"]
    assert manual["shannon"]["sentences"] == metrics["shannon"]["sentences"]
    assert "Words at ranks 1 to 5" in (tmp_path / "report.md").read_text()

    events = EventAccumulator(str(tmp_path)).Reload()
    energy, temperature, rate = (
        events.Scalars(f"clustering/{name}")
        for name in ("energy", "temperature", "acceptance_rate")
    )
    assert energy[0].value == pytest.approx(hardened["clustering"]["train_perplexity"])
    assert temperature[0].value > temperature[-1].value
    assert rate[-1].value < 0.01


def test_a_lexicon_gives_a_model_that_labels(tmp_path, toy_file):
    lexicon = tmp_path / "lexicon.txt"
    lines = [f"{word} {tag}\n" for tag, words in SHARED.items() for word in words]
    lexicon.write_text("".join(lines) + "light NOUN\nship NOUN\nzebra NOUN\n")
    text = ("data=text", f"data.train={toy_file}")
    metrics = run(
        tmp_path / "run", *text, "clusterer=lexicon", f"clusterer.path={lexicon}", "lm=hmm"
    )
    assert metrics["clustering"]["lexicon"]["unknown_words"] == 1
    assert clustlm.load(tmp_path / "run").label(["the old ship"])[0][0] == ["DET", "ADJ", "NOUN"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("clusterer.cooling=1", "must be below 1"),
        ("clusterer.stop_rate=0", "must be above 0"),
        ("clusterer.temperature=inf", "must be below inf"),
        ("clusterer.start=hardened", "needs tags"),
    ],
)
def test_refuses_a_search_that_could_not_start_or_stop(tmp_path, toy_file, setting, message):
    text = ("data=text", f"data.train={toy_file}")
    assert message in refusal(tmp_path, *text, "clusterer=metropolis", setting)
