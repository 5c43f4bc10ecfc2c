"""Agreement with tags, explanations, class numbers that stay, and the warning of a collapse."""

import random

import pytest
from hypothesis import given, strategies as st

import clustlm
from clustlm.clustering.starts import partition_of
from tests.oracles import criteria as slow
from tests.support.cli import run
from tests.support.texts import toy_sentences

TEXT = toy_sentences()


@pytest.fixture(scope="module")
def classes():
    return clustlm.cluster(TEXT, 8)


@given(
    st.lists(st.tuples(st.sampled_from("abcdef"), st.sampled_from("XYZ")), min_size=1, max_size=30)
)
def test_the_measures_are_scikit_learns(pairs):
    metrics = pytest.importorskip("sklearn.metrics")
    labels = dict(zip("abcdef", (1, 1, 2, 2, 3, 4), strict=True))
    ours, tags = [labels[word] for word, _ in pairs], [tag for _, tag in pairs]
    expected = {
        "many_to_one": metrics.cluster.contingency_matrix(ours, tags).max(1).sum() / len(pairs),
        "v_measure": metrics.v_measure_score(tags, ours),
        "adjusted_rand": metrics.adjusted_rand_score(tags, ours),
    }
    assert partition_of(labels).agreement([pairs]) == pytest.approx(expected, abs=1e-9)


def test_every_kind_of_tags_and_a_run_agree(tmp_path):
    tagged = [[(word, str(len(word))) for word in line] for line in TEXT]
    lines = (" ".join(map("/".join, line)) + "\n" for line in tagged)
    (path := tmp_path / "tagged.txt").write_text("".join(lines))
    keys = ("data=tagged", f"data.train={path}", "clusterer.num_classes=8", "lm=none")
    metrics, classes = run(tmp_path / "run", *keys)["clustering"], clustlm.load(tmp_path / "run")
    expected = classes.agreement(tagged)
    assert 0 < expected.v_measure < 1 and metrics["v_measure"] == pytest.approx(expected.v_measure)
    assert metrics["many_to_one"] == pytest.approx(expected.many_to_one)
    for other in (clustlm.read(path, method="tagged"), {word: len(word) for word in classes}):
        assert classes.agreement(other) == pytest.approx(expected)
    assert classes.agreement(classes) == pytest.approx(dict.fromkeys(expected, 1))
    for other in (TEXT, clustlm.read(path), {"never-seen": 1}, 3):
        with pytest.raises(clustlm.ClustlmError):
            classes.agreement(other)


def test_an_explanation_has_the_cheapest_moves(classes):
    found, labels = classes.explain("ship", TEXT), classes.to_dict()
    before = slow.maximum_likelihood(TEXT, labels)
    others = set(labels.values()) - {labels["ship"]}
    costs = {g: before - slow.maximum_likelihood(TEXT, labels | {"ship": g}) for g in others}
    assert [rival.cost for rival in found.rivals] == pytest.approx(sorted(costs.values())[:3])
    bigram, count = found.rivals[-1].neighbours[0]
    assert count == sum(f" <s> {' '.join(line)} </s> ".count(f" {bigram} ") for line in TEXT)
    assert f"class {found.rivals[0].number} would cost" in str(found)
    for word, text in (("never-seen", TEXT), ("ship", ["the cow"])):
        with pytest.raises(clustlm.ClustlmError):
            classes.explain(word, text)


@pytest.mark.parametrize("form", ["dict", "partition", "file", "folder"])
def test_a_warm_start_keeps_its_numbers(classes, form, tmp_path):
    shuffled = random.Random(0).sample(range(1, 9), 8)
    start = expected = {word: shuffled[number - 1] for word, number in classes.items()}
    if form != "dict":
        start = clustlm.cluster(TEXT, 8, start=start, anneal_sweeps=0)
    if form in ("file", "folder"):
        path = tmp_path / ("classes.tsv" if form == "file" else "saved")
        (clustlm.export if form == "file" else clustlm.save)(start, path)
        start = path
    found = clustlm.cluster(toy_sentences(seed=4), 8, start=start, anneal_sweeps=0)
    common = [*classes][:30]
    assert sum(found[word] == expected[word] for word in common) >= 27
    assert found.on(classes.vocabulary)["the"] == found["the"] == expected["the"]


def test_a_collapse_is_warned_of(classes, caplog, tmp_path, toy_file):
    assert not caplog.records
    rare = [*classes][-4:]
    labels = (f"{word}\t{rare.index(word) + 2 if word in rare else 1}\n" for word in classes)
    (path := tmp_path / "classes.tsv").write_text("".join(labels))
    clustlm.cluster(TEXT, method="file", path=path)
    assert "One of the 5 classes holds 9" in caplog.text and "clusterer.path" in caplog.text
    run(
        tmp_path / "run",
        f"data.train={toy_file}",
        "clusterer=file",
        f"clusterer.path={path}",
        "lm=none",
    )
    assert "classes holds 9" in (tmp_path / "run/clustlm.log").read_text()
