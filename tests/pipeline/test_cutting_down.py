"""A finished model, cut down to a word list."""

from collections import Counter

import pytest

import clustlm
from tests.support.cli import run


@pytest.mark.parametrize("form", ["saved", "lm.arpa"])
@pytest.mark.parametrize("way", ["vocabulary", "max_words"])
def test_the_kept_words_keep_their_probabilities(form, way, tmp_path, toy_file, caplog):
    # A file's words are ranked by their unigrams. Under absolute discounting those follow counts.
    model = clustlm.train(toy_file, smoothing="absolute")
    (clustlm.save if form == "saved" else clustlm.export)(model, tmp_path / form)
    kept = [word for word, _ in Counter(toy_file.read_text().split()).most_common(12)]
    (tmp_path / "words").write_text("\n".join(kept))
    cut = f"data.vocabulary={tmp_path / 'words'}" if way == "vocabulary" else "data.max_words=12"
    keys = ("lm=file", f"lm.path={tmp_path / form}", f"data.test={toy_file}", "export=[arpa,bin]")
    assert run(tmp_path / "run", *keys, cut)["vocabulary_size"] == 14
    assert "Ignoring" not in caplog.text
    before = dict(model.next_words(kept[0], len(model.vocabulary)))
    for name in ("lm.bin", "lm.arpa"):
        after = dict(clustlm.load(tmp_path / "run" / name).next_words(kept[0], 99))
        assert after.keys() == {*kept, "</s>", "<unk>"}
        assert sum(after.values()) == pytest.approx(1, abs=1e-4)
        likeliest = max(kept, key=before.get)
        assert after[likeliest] == pytest.approx(before[likeliest], rel=1e-3)
        others = sum(p for word, p in before.items() if word not in (*kept, "</s>"))
        assert after["<unk>"] == pytest.approx(others, rel=1e-3)
