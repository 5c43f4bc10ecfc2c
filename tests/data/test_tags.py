"""Each word's tags, from the text or from the tagger."""

import pytest

import clustlm
from clustlm.data import sources
from clustlm.data.tags import coarse_name, lexicon, tag_words, token_tags, word_tags
from tests.support.reading import read_all
from tests.support.texts import corpus_of


def tags_of(tags, word):
    _, classes, weights = tags.of(tags.vocabulary.encode([word]))
    return dict(zip((tags.names[g] for g in classes.tolist()), weights.tolist(), strict=True))


def test_the_lexicon_is_by_relative_frequency(tmp_path):
    (tmp_path / "text").write_text("the/D run/N the/D run/V run/V run/V rare/J\n")
    tags = lexicon(read_all(tmp_path / "text", sources.tagged))
    assert list(tags_of(tags, "run").items()) == [("V", 0.75), ("N", 0.25)]
    assert tags_of(tags, "never seen") == {"J": 1} and tags_of(tags, "</s>") == {"</s>": 1}


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        ("en", {"the": "AT0", "houses": "NN2", "quickly": "AV0"}),
        ("en", {"THE": "AT0", "HOUSES": "NN2"}),
        ("de", {"Häuser": "NN", "und": "KON"}),
    ],
)
def test_the_tagger_knows_plain_words(language, expected):
    tags = tag_words(corpus_of([list(expected)]).vocabulary, language)
    assert {word: next(iter(tags_of(tags, word))) for word in expected} == expected


def test_the_tagger_takes_any_token():
    words = ["x" * 10_000, "語", "\\data\\", "${a}", "7"]
    tags = tag_words(corpus_of([words]).vocabulary, "en")
    assert [sum(tags_of(tags, word).values()) for word in words] == pytest.approx([1] * 5)


def test_coarse_names():
    fine = ["nns-tl", "fw-nn", "NN2", "pp$$", "VV(FIN)", ",", "--", "*", "nil"]
    assert list(map(coarse_name, fine)) == ["nn", "nn", "NN", "pp", "VV", ".", ".", "*", "UNKNOWN"]


def test_a_large_tag_set_is_coarsened(tmp_path):
    (tmp_path / "text").write_text(" ".join(f"w/nn{i} w/vb{i} w/vbz{i}" for i in range(20)))
    train = read_all(tmp_path / "text", sources.tagged)
    coarse = word_tags(train, lexicon(train), "coarse")
    assert tags_of(coarse, "w") == pytest.approx({"vb": 2 / 3, "nn": 1 / 3})
    factor = token_tags(train, lexicon(train), "coarse")
    assert [factor.names[tag] for tag in factor.values[:3]] == ["nn", "vb", "vb"]


def test_a_tagger_can_replace_a_texts_own_tags(tmp_path):
    (path := tmp_path / "text").write_text("dogs/X walked/X\ncats/Y talked/Y\nmen/X ran/Y\n" * 30)
    keys = {"method": "tagged", "tagger": "en"}
    own, new, split = (
        clustlm.cluster(clustlm.read(path, **keys, **more), method="tags")
        for more in ({}, {"retag": True}, {"retag": True, "tag_ending": 1})
    )
    assert own["dogs"] == own["walked"] != own["cats"]
    assert new["dogs"] == new["cats"] == new["men"] != new["walked"]
    assert split["dogs"] == split["cats"] != split["men"]
    with pytest.raises(clustlm.ClustlmError, match="retag=true"):
        clustlm.read(path, **keys, tag_ending=2)
