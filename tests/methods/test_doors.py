"""Every row of the table gives the same result from the command line and from Python."""

import inspect

import pytest

import clustlm
from clustlm.methods.build import resolve
from clustlm.methods.keys import rules
from clustlm.methods.table import TABLE, TARGET, all_rows
from tests.support.cli import refusal, run
from tests.support.texts import toy_documents, write_toy_text

SMALL = {"num_classes": 6, "num_domains": 2, "levels": 2, "children": 3, "proposals": 5}
"""Each row gets those of these keys that it has, so that it suits the toy text."""


def rows(group):
    return pytest.mark.parametrize("name", [n for n, row in TABLE[group].items() if row.target])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doors")
    sizes = {"train": 40, "dev": 8, "test": 8}
    parts = {
        name: write_toy_text(folder / name, tagged=True, count=count, seed=count + len(name))
        for name, count in sizes.items()
    }
    pairs = {pair for document in toy_documents() for sentence in document for pair in sentence}
    (folder / "lexicon").write_text("".join(f"{word} {tag}\n" for word, tag in sorted(pairs)))
    text = clustlm.read(method="tagged", **parts)
    clustlm.export(clustlm.cluster(text, 4), folder / "classes.tsv")
    clustlm.export(clustlm.train(text), folder / "lm.arpa")
    return folder, parts, text


def keys_of(group, name, folder):
    paths = {"lexicon": "lexicon", "file": "classes.tsv" if group == "clusterer" else "lm.arpa"}
    keys = {key: value for key, value in SMALL.items() if key in rules(TABLE[group][name].keys)}
    return keys | ({"path": folder / paths[name]} if name in paths else {})


def overrides(group, name, keys):
    return [f"{group}={name}", *(f"{group}.{key}={value}" for key, value in keys.items())]


def job(folder, files, *arguments):
    return run(folder, *overrides("data", "tagged", files[1]), "seed=3", *arguments)


@rows("clusterer")
@pytest.mark.slow
def test_clusterers(name, files, tmp_path):
    keys = keys_of("clusterer", name, files[0])
    job(tmp_path, files, "lm=none", *overrides("clusterer", name, keys))
    classes, theirs = clustlm.cluster(files[2], method=name, seed=3, **keys), clustlm.load(tmp_path)
    assert dict(classes) == dict(theirs)
    assert classes.num_classes > 1
    assert (classes.tree is None, classes.membership is None) == (
        theirs.tree is None,
        theirs.membership is None,
    )


@rows("lm")
@pytest.mark.slow
def test_models(name, files, tmp_path):
    keys, typed = keys_of("lm", name, files[0]), []
    arguments = overrides("lm", name, keys)
    if name == "mixture":
        keys["components"] = {"a": "class", "b": {"method": "word", "order": 2}}
        typed = ["+lm@lm.components.a=class", "+lm@lm.components.b=word", "lm.components.b.order=2"]
    metrics = job(tmp_path, files, "clusterer=tags", *arguments, *typed)
    classes = None if name in ("word", "file") else clustlm.cluster(files[2], method="tags")
    model = clustlm.train(files[2], classes, method=name, seed=3, **keys)
    assert model.perplexity(files[2].test) == pytest.approx(metrics["test_perplexity"], rel=1e-5)


@rows("adaptation")
@pytest.mark.slow
def test_adaptations(name, files, tmp_path):
    keys = keys_of("adaptation", name, files[0])
    metrics = job(
        tmp_path, files, "clusterer=none", "lm=word", *overrides("adaptation", name, keys)
    )
    model = clustlm.adapt(clustlm.train(files[2]), files[2], method=name, seed=3, **keys)
    assert model.perplexity(files[2].test) == pytest.approx(metrics["test_perplexity"], rel=1e-9)


@rows("export")
@pytest.mark.slow
def test_exports(name, files, tmp_path):
    job(
        tmp_path / "run",
        files,
        "clusterer=brown",
        "clusterer.num_classes=6",
        "lm=class",
        f"export={name}",
    )
    text, row = files[2], TABLE["export"][name]
    classes = clustlm.cluster(text, 6, method="brown", seed=3)
    wanted = inspect.signature(resolve({TARGET: row.target})).parameters
    value = clustlm.train(text, classes, method="class") if "model" in wanted else classes
    test = text.test if "test" in wanted else None
    clustlm.export(text if "bigrams" in wanted else value, tmp_path / row.files[0], test=test)
    for file in set(row.files) - {"lm.dict", "lm.missing"}:  # those need sphinx.dictionary
        assert (tmp_path / file).read_bytes() == (tmp_path / "run" / file).read_bytes() != b""


@pytest.mark.parametrize(
    ("group", "name", "key", "value"),
    [
        ("clusterer", "exchange", "num_classes", "many"),
        ("clusterer", "exchange", "num_classes", 2.5),
        ("clusterer", "exchange", "num_classes", 0),
        ("clusterer", "exchange", "engine", "steam"),
        ("clusterer", "brown", "leafs", "window"),
        ("lm", "word", "order", True),
        ("lm", "word", "smoothing", "none"),
        ("lm", "hierarchical", "tune", "perhaps"),
    ],
)
def test_a_bad_setting_is_refused_in_the_same_words(group, name, key, value, files, tmp_path):
    with pytest.raises(clustlm.ClustlmError) as error:
        (clustlm.train if group == "lm" else clustlm.cluster)(files[2], method=name, **{key: value})
    assert refusal(tmp_path, *overrides(group, name, {key: value})) == f"clustlm: {error.value}"


def test_no_function_has_a_default_of_its_own_for_a_key():
    for row in (row for row in all_rows() if row.target):
        function = resolve({TARGET: row.target})
        own = {
            name: parameter.default
            for name, parameter in inspect.signature(function).parameters.items()
            if name in rules(row.keys) and parameter.default not in (None, parameter.empty)
        }
        assert own == {name: getattr(row.keys, name) for name in own}, row.name
