"""What a `Scorer` costs for each kind of model, compiled or not."""

import json
import sys
from typing import Any

from experiments.benchmarks.harness import Bench

TAGS = ("clusterer=tags",)
MODELS = {
    "lm=word": ("clusterer=none",),
    "lm=class_word": (),
    "lm=hierarchical": ("clusterer=lbg",),
    "lm=maxent": (),
    "lm=hmm": TAGS,
    "lm=soft_class_word": TAGS,
    "lm=ensemble": ("clusterer=none",),
    "adaptation=combined": ("clusterer=none", "lm=word"),
}
BATCH = 100


def run(bench: Bench) -> None:
    """Models of the Brown corpus, each timed in a process of its own."""
    rows = []
    for name, keys in MODELS.items():
        made = bench.clustlm(
            "data=brown", "evaluation=none", "plots=false", name, *keys, timed=False
        )
        done = bench.once(sys.executable, "-m", __spec__.name, made.folder, bench.device)
        rows.append((f"`{name}`", *json.loads((done.folder / "stdout").read_text())))
    header = (
        "Model",
        f"`step` of {BATCH}, ms",
        f"`next` of {BATCH}, ms",
        "in float32 with `out`",
        "`BaseScore` at a new state, µs",
    )
    bench.table("Scorer", header, rows)


def measure(folder: str, device: str) -> list[Any]:
    """One row, after three of the thousand commonest words."""
    import torch

    import clustlm
    from clustlm.adapters import kenlm
    from experiments.benchmarks.decoding_timer import timed, word_by_word

    scorer = clustlm.Scorer(clustlm.load(folder, device=device))
    words = torch.randint(1, 1000, (4, BATCH), generator=torch.Generator().manual_seed(0))
    states = scorer.start(BATCH)
    for column in words[:3]:
        states = scorer.step(states, column)[1]
    step = timed(lambda: float(scorer.step(states, words[3])[0][-1]), 9)[0]
    table = timed(lambda: float(scorer.next(states)[-1, -1]))[0]
    out = scorer.next(states, dtype=torch.float32)
    quick = timed(lambda: float(scorer.next(states, out=out)[-1, -1]))[0]
    model, sentences = (
        kenlm.Model(folder),
        [[scorer.vocabulary.words[w] for w in row] for row in words.tolist()],
    )
    word = timed(lambda: word_by_word(kenlm, model, [sentences.pop()]))[0] / BATCH
    return [f"{step * 1e3:.2f}", round(table * 1e3), round(quick * 1e3), f"{word * 1e6:,.0f}"]


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
