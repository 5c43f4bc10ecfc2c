"""The runs whose saved models are kept in tests/formats/version_N, for each format N.

`python -m tests.support.saved_models` makes those that are missing. A folder that has been
released is never made again: it shows that users' old files still load.
"""

import json
import shutil
import tempfile
from pathlib import Path

import tokenizers

import clustlm
from clustlm.formats.saved import load_values, save_values
from clustlm.formats.structure import FORMAT_VERSION, PLAIN_VERSION
from tests.support.cli import run
from tests.support.texts import toy_sentences, write_toy_text

FORMATS = Path(__file__).parent.parent / "formats"
SENTENCES = [*toy_sentences(count=1, sentences=2, seed=9), ["the", "unseen", "ship"]]
FEW = ["clusterer.num_classes=4", "clusterer.anneal_sweeps=0"]
ADAPTED = ["clusterer=none", "lm=word", "lm.order=1", "adaptation.domain_order=1"]
ADAPTED += ["adaptation.num_classes=2", "adaptation.num_domains=2"]
RUNS = {
    "class_word": [*FEW, "lm.order=2"],
    "arpa": [
        "clusterer=none",
        "lm=mixture",
        "+lm@lm.components.a=file",
        "lm.components.a.path=WORK/word/lm.arpa",
    ],
    "class_arpa": [
        "clusterer=none",
        "lm=mixture",
        "+lm@lm.components.a=file",
        "lm.components.a.path=WORK/class/lm.arpa",
        "lm.components.a.classes=WORK/class/lm.classes",
    ],
    "varigram": [*FEW, "lm=varigram", "lm.order=2"],
    "hierarchical": ["clusterer=brown", FEW[0], "lm=hierarchical", "lm.order=2"],
    "factored": ["clusterer=pos_trees", "clusterer.levels=1", "lm=factored", "lm.order=2"],
    "hmm": ["clusterer=tags", "lm=hmm"],
    "soft_class_word": ["clusterer=tags", "lm=soft_class_word", "lm.order=2"],
    "ensemble": [*FEW, "lm=ensemble", "lm.order=2"],
    "ali": [*ADAPTED, "adaptation=ali"],
    "combined": [*ADAPTED, "adaptation=combined"],
    "pieces": ["clusterer=none", "lm=word", "data.lowercase=true", "data.tokenizer=WORK/t.json"],
    "hashed": [
        "clusterer=none",
        "lm=mixture",
        "+lm@lm.components.a=file",
        f"lm.components.a.path={FORMATS.parent}/arpa/kenlm/probing.bin",
    ],
    "maxent": [*FEW, "lm=maxent", "lm.recent=sentence", "lm.rank=2"],
    "filled": ["clusterer=none", "lm=word", "lm.order=2"],
}
PACKS = {"lossless": {}, "rounded": {"size": "30K"}}
"""The keys of the compact files that are kept."""


def kept(name):
    """The folder of a run's model, in whichever format it was first saved."""
    return next(FORMATS.glob(f"version_*/{name}"), FORMATS / f"version_{PLAIN_VERSION}" / name)


def main():
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        text = write_toy_text(work / "text", tagged=True, count=20, sentences=2)
        data = ["data=tagged", f"data.train={text}", "data.max_words=25"]
        run(work / "word", *data, "clusterer=none", "lm=word", "lm.order=2", "export=[arpa]")
        run(work / "class", *data, *FEW, "lm=class", "lm.order=2", "export=[arpa]")
        tokenizer = tokenizers.ByteLevelBPETokenizer()
        tokenizer.train([str(plain := write_toy_text(work / "plain", count=20, sentences=2))], 280)
        tokenizer.save(f"{work}/t.json")
        (work / "marked").write_text(plain.read_text().replace("old ship", "[old ship](thing)"))
        other_data = {
            "pieces": [f"data.train={plain}"],
            "filled": ["data=slots", f"data.train={work}/marked"],
        }
        for kind, arguments in RUNS.items():
            if not (kept(kind)).exists():
                own = other_data.get(kind, data)
                run(work / kind, *own, *(part.replace("WORK", name) for part in arguments))
                if kind == "filled":
                    filled = clustlm.fill(clustlm.load(work / kind), {"thing": ["unseen ship"]})
                    clustlm.save(filled, work / kind / "model")
                shutil.copytree(work / kind / "model", kept(kind) / "model")
                scores = clustlm.load(kept(kind), device="cpu").score(SENTENCES)
                expected = dict(zip(map(" ".join, SENTENCES), scores, strict=True))
                (kept(kind) / "scores.json").write_text(json.dumps(expected, indent=1) + "\n")
    make_packs()
    make_typed()


def make_packs():
    """The vocabulary is long enough to be compressed."""
    text = [*toy_sentences(count=100), *([f"wörd{n}", "ship"] for n in range(300))]
    dev = toy_sentences(count=10, seed=1)
    model = clustlm.train(text, clustlm.cluster(text, 8), dev=dev, order=4)
    for name, keys in PACKS.items():
        if not (path := FORMATS / f"version_{FORMAT_VERSION}" / f"{name}.pack").exists():
            clustlm.export(model, path, dev=dev, **keys)
            scores = clustlm.load(path).score(SENTENCES)
            expected = dict(zip(map(" ".join, SENTENCES), scores, strict=True))
            path.with_suffix(".json").write_text(json.dumps(expected, indent=1) + "\n")


def make_typed():
    """A model of characters with slots and typed names, both whole and as its phrases alone."""
    if (folder := FORMATS / "version_3").joinpath("typed").exists():
        return
    with tempfile.TemporaryDirectory() as name:
        (text := Path(name, "text")).write_text(
            "the [old ship](thing) sails\n给[李明](thing)打\n", "utf-8"
        )
        base = clustlm.train(clustlm.read(text, method="slots", tokenize="characters"))
    clustlm.save(base, folder / "typed_base")
    filled = clustlm.fill(base, {"thing": {"Zoë-Ann": 2, "王芳": 1, "old ship": 0}})
    clustlm.save(filled, folder / "typed")
    clustlm.save(filled, folder / "typed_phrases", base=folder / "typed_base")
    # The absolute path of the base is that of one checkout, so only the relative one is kept.
    values = load_values(folder / "typed_phrases", "cpu")
    save_values(folder / "typed_phrases", values | {"base": values["base"][:1]})
    lines = ["the zoe ann sails", "给王芳打", "the old ship"]
    (folder / "typed.json").write_text(
        json.dumps(dict(zip(lines, filled.score(lines), strict=True)), indent=1) + "\n"
    )


if __name__ == "__main__":
    main()
