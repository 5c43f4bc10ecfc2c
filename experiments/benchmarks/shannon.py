"""Metropolis clustering against greedy exchange, and the Shannon game, on Brown."""

from experiments.benchmarks.harness import Bench


def run(bench: Bench) -> None:
    """Metropolis has its default settings, and so ends with greedy sweeps."""
    text = ("data=text", f"data.train={bench.plain('brown-train.txt.gz')}", "lm=none")
    bench.clustlm(
        *text, "clusterer=metropolis", "clusterer.proposals=1", timed=False
    )  # compiles its kernel
    runs = {
        "Greedy exchange": bench.clustlm(
            *text, "clusterer.num_classes=200", "clusterer.anneal_sweeps=0"
        ),
        "Metropolis": bench.clustlm(*text, "clusterer=metropolis"),
    }
    reached = {name: run.metrics["clustering"]["train_perplexity"] for name, run in runs.items()}
    bench.table(
        "Metropolis with default settings: Brown, 200 classes",
        ("Search", "Seconds", "MB", "Training perplexity", "Against greedy"),
        [
            (
                name,
                run.seconds,
                run.megabytes,
                reached[name],
                f"{reached[name] / reached['Greedy exchange'] - 1:+.1%}",
            )
            for name, run in runs.items()
        ],
    )

    game = ("data=brown", "data.max_words=20000", "clusterer=tags", "evaluation=shannon")
    played = {lm: bench.clustlm(*game, f"lm={lm}") for lm in ("class_word", "soft_class_word")}
    bench.table(
        "The Shannon game: Brown, 20,000 words; reading and training are included",
        ("Model", "Sentences", "Seconds", "MB"),
        [
            (f"`lm={lm}`", run.metrics["shannon"]["sentences"], run.seconds, run.megabytes)
            for lm, run in played.items()
        ],
    )
