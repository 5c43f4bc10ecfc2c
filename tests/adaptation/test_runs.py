import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import clustlm
from tests.support.cli import refusal, run
from tests.support.texts import toy_text

SMALL = ("data=text", "adaptation.num_classes=5", "adaptation.num_domains=3")
WORD = ("clusterer=none", "lm=word")


def test_one_run_gives_the_tables_files_and_curves(tmp_path, toy_file):
    metrics = run(tmp_path, "+experiment=kneser_peters_combined", *SMALL, f"data.train={toy_file}")
    added = ("+cache", "+cache+semantic", "+cache+domains", "+cache+semantic+domains")
    assert set(metrics["perplexity"]) == {
        *("unigram", "static", "combined"),
        *(base + row for base in ("unigram", "mde") for row in added),
        *("static" + row for row in added if row != "+cache+domains"),
    }
    assert metrics["test_perplexity"] < metrics["perplexity"]["static+cache"]
    report = (tmp_path / "report.md").read_text()
    assert "Semantic classes" in report and "Most telling words" in report
    assert len((tmp_path / "domains.tsv").read_text().splitlines()) == 1 + 54
    assert "ship\t" in (tmp_path / "semantic_classes.tsv").read_text()
    assert set(EventAccumulator(str(tmp_path)).Reload().Tags()["scalars"]) >= {
        "semantic_classes/criterion",
        "domains/criterion",
        "perplexity_by_position/combined",
        "weight_by_position/bigram_cache",
        "weight_by_position/all_domains",
    }
    live = clustlm.Live(clustlm.load(tmp_path))
    live.feed("the ship sails the harbour </s> a")
    assert live.probability("ship") > live.probability("cow")


def test_a_given_text_is_read_like_the_data(tmp_path, toy_file):
    (test := tmp_path / "test.txt").write_text("the ship sails\n\nthe cow feeds\n")
    keys = (*WORD, "adaptation=mde", *SMALL, f"data.train={toy_file}", f"data.test={test}")

    def perplexity(name, text):
        (given := tmp_path / f"{name}.txt").write_text(text)
        metrics = run(tmp_path / name, *keys, "data.lowercase=true", f"adaptation.text={given}")
        assert "Adaptation data" in (tmp_path / name / "report.md").read_text()
        return metrics["test_perplexity"]

    right = perplexity("right", "A SHIP SAILS\n\nA COW FEEDS\n")
    assert right < 0.9 * perplexity("swapped", "A COW FEEDS\n\nA SHIP SAILS\n")
    assert "absent.txt" in refusal(tmp_path / "run", *keys, "adaptation.text=absent.txt")


@pytest.mark.parametrize(
    ("text", "keys", "remedy"),
    [
        (toy_text(count=1, sentences=400), ("adaptation=ali", *SMALL, *WORD), "adaptation"),
        (toy_text().replace("\n", " "), ("adaptation=combined", *SMALL, *WORD), "adaptation"),
        (toy_text(count=2, sentences=200), ("adaptation=mde", *SMALL, *WORD), "adaptation"),
        (
            toy_text(count=1, sentences=400),
            ("data=text", "clusterer=semantic", "clusterer.num_classes=4", "lm=none"),
            "clusterer",
        ),
    ],
    ids=["one document", "one line", "fewer than the domains", "semantic classes"],
)
@pytest.mark.slow
def test_too_few_documents_are_refused_with_a_remedy_that_works(tmp_path, text, keys, remedy):
    (train := tmp_path / "train.txt").write_text(text)
    message = refusal(tmp_path / "refused", *keys, f"data.train={train}")
    (offer,) = [word for word in message.split() if word.startswith(f"{remedy}.piece_length=")]
    assert run(tmp_path / "cut", *keys, f"data.train={train}", offer)


def test_the_cache_needs_no_documents(tmp_path):
    (train := tmp_path / "train.txt").write_text(toy_text().replace("\n\n", "\n"))
    metrics = run(tmp_path / "run", "data=text", f"data.train={train}", *WORD, "adaptation=cache")
    assert metrics["test_perplexity"] < metrics["perplexity"]["static"]
