"""Rescoring LibriSpeech's N-best lists with a saved model of 10 million words."""

from experiments.benchmarks.harness import Bench


def run(bench: Bench) -> None:
    """Each row is a whole process: it loads the model, reads the lists and writes its results."""
    dev, test = (bench.data / "nbest" / f"{part}_other.jsonl.gz" for part in ("dev", "test"))
    trained = bench.clustlm("data=text", f"data.train={bench.plain('nbest/lm-text.txt.bz2')}")
    jobs = {
        "29,390 hypotheses, fixed weights": [f"evaluation.test={test}", "evaluation.lm_weight=0.5"],
        "The same, tuned on 28,640 more": [f"evaluation.test={test}", f"evaluation.dev={dev}"],
        "Two sets of 29,390, and ROVER": [
            f"evaluation.test=[{test},{test}]",
            "evaluation.lm_weight=0.5",
        ],
    }
    rows = []
    for name, lists in jobs.items():
        done = bench.clustlm("lm=file", f"lm.path={trained.folder}", "evaluation=nbest", *lists)
        rows.append((name, done.seconds, round(done.megabytes)))
    bench.table("Rescoring with `lm=class_word`", ("Job", "Seconds", "MB"), rows)
