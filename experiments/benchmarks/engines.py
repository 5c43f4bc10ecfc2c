"""Every engine that this machine has, on the built-in corpus."""

from experiments.benchmarks.harness import Bench

SEARCHES = {
    "350 classes": ("clusterer.num_classes=350",),
    "1,000 classes": ("clusterer.num_classes=1000",),
    "leaving-one-out": ("clusterer=leaving_one_out",),
}


def run(bench: Bench) -> None:
    """The seconds are those of the search alone, with the engine's self-test."""
    engines = [("cpu", "fused"), (bench.device, "torch")]
    engines += [(bench.device, "triton")] if bench.device != "cpu" else []
    rows = []
    for name, keys in SEARCHES.items():
        for device, engine in engines:
            chosen = (*keys, "lm=none", f"device={device}", f"clusterer.engine={engine}")
            if engine == "triton":  # Triton compiles at first use
                bench.clustlm(*chosen, timed=False)
            made = bench.clustlm(*chosen, timed=False)
            found = made.metrics["clustering"]
            ran = (made.metrics["device"], found["engine"])
            rows.append((name, *ran, found["seconds"], made.seconds, found["train_perplexity"]))
    header = ("Search", "Device", "Engine", "Seconds", "Whole process", "Training perplexity")
    bench.table("Engines on the built-in corpus", header, rows)
