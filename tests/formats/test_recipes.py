"""N-best lists and references as real recipes leave them."""

import json
import math

import pytest

import clustlm
from clustlm import ClustlmError
from clustlm.formats.trn import read_transcripts
from tests.support.cli import run

LISTS = {"u1": [("red boat", -1.0), ("red coat", -3.0)], "u2": [("blue coat", -2.0)]}
SAID = {"u1": "red boat", "u2": "blue coat"}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text if isinstance(text, str) else json.dumps(text, indent=1))
    return folder


def hyps(name, sign=1, key="score"):
    return [{"text": text, key: sign * score} for text, score in LISTS[name]]


LAYOUTS = {
    "kaldi": {
        "archives.1/words_text": "u1-1 red boat \nu1-2 red coat \n",
        "archives.1/acwt": "u1-1 1 \nu1-2 3 \n",
        "archives.1/lmwt.withlm": "u1-1 0 \nu1-2 0 \n",
        "archives.1/lmwt.nolm": "u1-1 7 \nu1-2 7 \n",
        "archives.1/words": "u1-1 4 2 \nu1-2 4 3 \n",
        "archives.2/words_text": "u2-1 blue coat \n",
        "archives.2/acwt": "u2-1 2 \n",
    },
    "espnet": {
        "output.1/1best_recog/text": "u1 red boat\nu2 blue coat\n",
        "output.1/1best_recog/score": "u1 tensor(-1.)\nu2 tensor(-2., device='cuda:0')\n",
        "output.1/1best_recog/token": "u1 r e d\n",
        "output.1/2best_recog/text": "u1 red coat\n",
        "output.1/2best_recog/score": "u1 -3.0\n",
        "output.1/logdir/output.1/1best_recog/text": "u1 red boat\n",
        "asr_inference.1.log": "started\n",
    },
    "keyed": {"a.json": {u: {f"hyp_{n}": h for n, h in enumerate(hyps(u), 1)} for u in LISTS}},
    "keyed lists": {"a.json": {u: hyps(u) for u in LISTS}},
    "list": {"a.json": [{"utt_id": u, "nbest": hyps(u, -1, "cost")} for u in LISTS]},
    "espnet 1": {
        "data.json": {
            "utts": {
                u: {
                    "output": [
                        {"rec_text": f"▁{t.replace(' ', '▁')}<eos>", "score": s, "text": "x"}
                        for t, s in own
                    ]
                }
                for u, own in LISTS.items()
            }
        }
    },
    "infinite": {
        "u1.score": f"{-1 / math.log(10)} 0 2 red boat\n-1 -inf 1 zoat\n"
        f"{-3 / math.log(10)} 0 2 red coat\n",
        "u2.score": f"{-2 / math.log(10)} 0 2 <s> blue -pau- coat </s>\n",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_lists(layout, tmp_path, caplog):
    lists = clustlm.read_nbest(write(tmp_path, LAYOUTS[layout]))
    found = {
        u.id: [(h.text, round(h.score + h.lm, 9)) for h in u.hypotheses] for u in lists.utterances
    }
    assert found == LISTS
    assert ("1 hypotheses have probability zero" in caplog.text) == (layout == "infinite")


def test_costs_are_doubted_and_the_key_settles_it(tmp_path, caplog):
    write(tmp_path, {"a.json": {u: hyps(u, -1) for u in LISTS}})
    assert clustlm.read_nbest(tmp_path, costs=True).first_pass() == SAID and not caplog.text
    assert clustlm.read_nbest(tmp_path).first_pass()["u1"] == "red coat"
    assert "evaluation.costs=true" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "<s> red boat </s> (u1)\n<s> blue coat </s> (u2)\n",
        "u1 <s> red boat </s>\nu2 <S> blue -pau- coat </S>\n",
        ";; STM\nu1 1 a 1.5 2.0 <o,f0,male> boat\nu1 1 a 0.0 1.5 <s> red\nu2 A b 0 1.2 blue coat\n"
        "u2 A gap 1.2 3 IGNORE_TIME_SEGMENT_IN_SCORING\n",
        "u1 1 0.0 0.3 red 0.9\nu1 1 0.3 0.3 boat 1\nu2 1 0.0 0.2 blue 1\nu2 1 0.2 0.2 coat 1\n",
        '{"audio_filepath": "a/u1.wav", "text": "red boat"}\n{"id": "u2", "text": "blue coat"}\n',
        'ID,duration,wrd\nu1,1.5,"red boat"\nu2,1.2,blue coat\n',
        json.dumps(SAID),
        "path\tsentence\nu1.mp3\tred boat\nu2.mp3\tblue coat\n",
        "u1|Red boat.|red boat\nu2|Blue coat.|blue coat\n",
    ],
    ids=["trn", "kaldi", "stm", "ctm", "manifest", "csv", "json", "common voice", "ljspeech"],
)
def test_references_in_each_format(text, tmp_path):
    assert read_transcripts(write(tmp_path, {"said": text}) / "said") == SAID


def test_spoken_numbers_are_not_taken_for_times(tmp_path):
    assert read_transcripts(write(tmp_path, {"said": "u1 1 2 3 4 5\n"})) == {"u1": "1 2 3 4 5"}


def test_markers_are_never_errors():
    assert clustlm.word_errors({"u": "<s> a b </s>"}, {"u": "a b <eos>"}).totals == [2, 0, 0, 0]


def test_noise_words_can_be_ignored(tmp_path):
    heard = {
        "id": "u1",
        "ref": "<s> red <noise> boat",
        "hyps": [{"score": 0, "text": "[laugh] red boat"}],
    }
    write(tmp_path, {"lists.json": heard, "noises": "[LAUGH]\n<noise>\n"})
    clustlm.save(clustlm.train(["red boat"]), tmp_path / "model")
    keys = [
        "lm=file",
        f"lm.path={tmp_path / 'model'}",
        "evaluation=nbest",
        "evaluation.lm_weight=1",
    ]
    keys.append(f"evaluation.test={tmp_path / 'lists.json'}")
    assert run(tmp_path / "a", *keys)["wer"]["rescored"] == pytest.approx(200 / 3)
    assert "look like noises" in (tmp_path / "a" / "report.md").read_text()
    for choice in ("brackets", tmp_path / "noises"):
        found = run(tmp_path / "b", *keys, f"evaluation.noise_words={choice}")
        assert found["wer"]["rescored"] == 0 and found["word_errors"]["words"] == 2


@pytest.mark.parametrize(
    ("said", "limit"),
    [("{ " * 5000 + "} " * 5000, "20 deep"), ("{ " + "{ a / b } " * 40 + "}", "10,000")],
    ids=["deep", "wide"],
)
def test_absurd_alternations_are_refused(said, limit):
    with pytest.raises(ClustlmError, match=limit):
        clustlm.word_errors({"u": said}, {"u": "a"})
