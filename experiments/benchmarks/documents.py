"""Scoring JSON Lines with a model of pieces, beside `kenlm` in a loop, and in several workers."""

import json
import sys
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from experiments.benchmarks.harness import Bench, Run
from experiments.benchmarks.ngrams import CLUSTLM

LINES_A_RECORD, PIECES, WORKERS = 20, 16_000, 4
TRAIN_PIECES = """
import sys, sentencepiece
sentencepiece.SentencePieceTrainer.train(
    input=sys.argv[1], model_prefix="pieces", vocab_size=int(sys.argv[2]), model_type="bpe"
)
"""
KENLM_LOOP = """
import json, sys, kenlm, sentencepiece
model, pieces = kenlm.Model(sys.argv[1]), sentencepiece.SentencePieceProcessor(sys.argv[2])
for record in open(sys.argv[3], encoding="utf-8"):
    total = tokens = 0
    for line in json.loads(record)["text"].split("\\n"):
        cut = pieces.encode(line, out_type=str)
        total, tokens = total + model.score(" ".join(cut)), tokens + len(cut) + 1
    print(10 ** (-total / tokens))
"""
IN_PYTHON = """
import pathlib, sys, clustlm
print(*clustlm.load(sys.argv[1]).perplexities(pathlib.Path(sys.argv[2])), sep="\\n")
"""
IN_WORKERS = """
import json, multiprocessing, os, pathlib, re, sys
from itertools import islice
import clustlm

def load(path):
    global model
    model = clustlm.load(path)

def score(texts):
    return model.perplexities(texts)

def megabytes(process):
    sizes = pathlib.Path(f"/proc/{process.pid}/smaps_rollup").read_text()
    return int(re.search(r"Pss:\\s+(\\d+)", sizes)[1]) / 1024

if __name__ == "__main__":
    way, path, text, workers = sys.argv[1:]
    texts = [json.loads(line)["text"] for line in islice(open(text, encoding="utf-8"), 8000)]
    os.environ["CLUSTLM_MMAP"] = str(int(way == "mapped"))
    if way == "fork":
        load(path)
        score(texts[:1])
    loading = () if way == "fork" else (load, [path])
    context = multiprocessing.get_context("fork" if way == "fork" else "spawn")
    with context.Pool(int(workers), *loading) as pool:
        pool.map(score, [texts[start : start + 20] for start in range(0, len(texts), 20)], 1)
        everyone = [multiprocessing.current_process(), *multiprocessing.active_children()]
        print(sum(map(megabytes, everyone)))
"""
WAYS = {
    "each worker loads it": "spawn",
    "each worker loads it, with `CLUSTLM_MMAP=1`": "mapped",
    "it is loaded and used once, and then the workers are forked": "fork",
}


def run(bench: Bench) -> None:
    """A 5-gram over the pieces of one part of Gutenberg scores another part, as documents."""
    text, records = bench.plain("gutenberg/part-1.txt.bz2"), _records(bench)
    pieces = bench.once(sys.executable, "-c", TRAIN_PIECES, text, PIECES).folder / "pieces.model"
    keys = (f"data.train={text}", f"data.tokenizer={pieces}", "clusterer=none", "lm=word")
    model = bench.clustlm(*keys, "lm.order=5", "export=[arpa]", "plots=false", timed=False).folder
    tools = {
        "`clustlm score --field text`": (*CLUSTLM, "score", model, records, "--field", "text"),
        "`model.perplexities`": (sys.executable, "-c", IN_PYTHON, model, records),
    }
    if find_spec("kenlm") and bench.has("build_binary"):
        binary = bench.once("build_binary", model / "lm.arpa", "lm").folder / "lm"
        tools["`kenlm` in a loop"] = (sys.executable, "-c", KENLM_LOOP, binary, pieces, records)
    (model / "lm.arpa").unlink()
    runs = bench.in_turn(*(partial(bench.once, *command) for command in tools.values()))
    rows = [
        [name, done.seconds, round(done.megabytes), f"{done.seconds / runs[-1].seconds:.2f}"]
        for name, done in zip(tools, runs, strict=True)
    ]
    for row, done in zip(rows, runs, strict=True):
        pairs = zip(_perplexities(done), _perplexities(runs[-1]), strict=True)
        row.append(f"{max(abs(ours / theirs - 1) for ours, theirs in pairs):.0e}")
    header = ("Tool", "Seconds", "MB", "Ratio of times", "Largest difference")
    bench.table(f"Perplexities of {len(_perplexities(runs[0])):,} documents", header, rows)

    (script := bench.work / "workers.py").write_text(IN_WORKERS)
    rows = []
    for name, way in WAYS.items():
        done = bench.once(sys.executable, script, way, model, records, WORKERS)
        rows.append([name, round(float((done.folder / "stdout").read_text()))])
    size = (model / "model" / "model.safetensors").stat().st_size >> 20
    bench.table(f"{WORKERS} workers and a model of {size} MB", ("The model", "MB in all"), rows)


def _records(bench: Bench) -> Path:
    path = bench.work / "documents.jsonl"
    with bench.plain("gutenberg/part-2.txt.bz2").open() as source, path.open("w") as file:
        lines = filter(None, map(str.strip, source))
        for number, some in enumerate(iter(lambda: [*islice(lines, LINES_A_RECORD)], [])):
            print(json.dumps({"id": number, "text": "\n".join(some)}), file=file)
    return path


def _perplexities(done: Run) -> list[float]:
    return [float(row.split()[-1]) for row in (done.folder / "stdout").read_text().splitlines()]
