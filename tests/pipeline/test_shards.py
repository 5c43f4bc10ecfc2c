"""The recipe past one machine: count in shards as launcher jobs, then cluster the counts."""

from tests.support.cli import process, run
from tests.support.hard_words import hard_sentences, write_sentences
from tests.support.texts import toy_sentences


def test_sharded_counts_give_the_classes_of_the_whole_text(tmp_path):
    sentences = toy_sentences() + hard_sentences()
    write_sentences(tmp_path / "whole.txt", sentences)
    for shard, start in enumerate(range(0, len(sentences), 300)):
        write_sentences(tmp_path / f"shard-{shard}.txt", sentences[start : start + 300])
    counting = ["data=text", "data.train=shard-0.txt,shard-1.txt,shard-2.txt", "export=[counts]"]
    launching = ["hydra/launcher=local", "hydra.sweep.dir=counts"]
    done = process("-m", *counting, "clusterer=none", "lm=none", *launching, cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    search = ["clusterer.num_classes=12", "data.min_count=2", "lm=none"]
    sharded = run(
        tmp_path / "a", "data=counts", f"data.train={tmp_path}/counts/*/counts.tsv", *search
    )
    whole = run(tmp_path / "b", "data=text", f"data.train={tmp_path}/whole.txt", *search)
    assert (tmp_path / "a/classes.tsv").read_bytes() == (tmp_path / "b/classes.tsv").read_bytes()
    assert sharded["clustering"]["criterion"] == whole["clustering"]["criterion"]
