import gzip
import json
import math

import pytest
from hypothesis import given, strategies as st

from clustlm.core.errors import ClustlmError
from clustlm.formats.nbest.files import read_nbest, write_nbest
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.trn import read_transcripts, trn_text

LN_10 = math.log(10)
GOOD = '{"id": "u0", "hyps": [{"score": -1, "text": "a"}]}\n'


def folder_of(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(text, encoding="utf-8")
    return path


def contents(lists):
    return {
        u.id: [(h.text, round(h.score, 4), round(h.lm, 4)) for h in u.hypotheses] for u in lists
    }


def test_json_lines_of_uneven_and_empty_lists(tmp_path):
    hyps = [{"score": -2, "text": "<s> a  b </s>"}, {"score": "-1.5", "text": ""}]
    records = [{"id": 7, "ref": "", "hyps": hyps, "document": "d"}, {"id": "x-1", "hyps": []}]
    text = "\ufeff" + "\r\n\r\n".join(map(json.dumps, records))
    (tmp_path / "lists").write_bytes(gzip.compress(text.encode()))
    first, second = read_nbest(tmp_path / "lists").utterances
    assert first == Utterance("7", (Hypothesis("", -1.5), Hypothesis("a b", -2)), "", "d")
    assert (second.reference, second.recording, second.choices[0].text) == (None, "x", "")


def test_srilms_three_forms(tmp_path):
    timed = (
        "(-300) -pau- ( st: 0 et: 0.1 g: 0 a: -50 ) hi ( st: 0.1 et: 0.4 g: -100 a: -150 )"
        " h ( st: 0.1 et: 0.2 g: 0 a: -70 )"
    )
    files = {
        "plain.score": "-100 -2 2 <s> a b </s>\n-90.5 -20 0\n",
        "one.nbest": "NBestList1.0\n(-1000) a b\n",
        "two": f"NBestList2.0\n{timed}\n",
        "silent.score": "",
    }
    # SRILM's manual gives a bytelog as the logarithm to base 1.0001, divided by 1024.
    assert contents(read_nbest(folder_of(tmp_path, files)).utterances) == {
        "plain": [("a b", -230.2585, -4.6052), ("", -208.384, -46.0517)],
        "one": [("a b", -102.3949, 0)],
        "two": [("hi", -20.479, -10.2395)],
        "silent": [],
    }


@pytest.mark.parametrize("given", ["", "text", "*"])
def test_kaldis_tables_are_costs_in_the_order_of_their_ranks(tmp_path, given):
    files = {
        "text": "sp-u-10 c\nsp-u-1 a b \nsp-u-2\n",
        "ac_cost": "sp-u-1 30.5\nsp-u-2 20\nsp-u-10 1e2\n",
        "lm_cost": "sp-u-2 15\nsp-u-1 3\nsp-u-10 4\n",
        "ali": "sp-u-1 2 1 1\n",
    }
    lists = read_nbest(folder_of(tmp_path, files) / given)
    assert contents(lists.utterances) == {
        "sp-u": [("a b", -30.5, -3), ("", -20, -15), ("c", -100, -4)]
    }


def test_a_list_beside_kaldis_tables_is_read_as_itself(tmp_path):
    folder_of(tmp_path, {"text": "k-1 a\n", "ac_cost": "k-1 1\n", "u.score": "-1 -1 1 b\n"})
    assert read_nbest(tmp_path / "u.score").first_pass() == {"u": "b"}


hypotheses = st.builds(
    Hypothesis,
    st.lists(st.sampled_from(["a", "Über", "7", "(x)", "{", '"']), max_size=3).map(" ".join),
    st.integers(-999, 9).map(lambda n: n / 8),
    st.integers(-99, 0).map(lambda n: n / 8),
)
ids = st.sampled_from(["u", "a-1", "../up", ".dot", "50%25", "x.gz", "文", "text"])


@pytest.mark.parametrize("form", ["jsonl", "srilm", "kaldi"])
@given(st.dictionaries(ids, st.lists(hypotheses, min_size=1, max_size=12), min_size=1))
def test_written_lists_read_back(tmp_path_factory, form, by_id):
    if form == "jsonl":
        whole = {k: [Hypothesis(h.text, h.score + h.lm) for h in v] for k, v in by_id.items()}
        by_id = {k: sorted(v, key=lambda h: -h.score) for k, v in whole.items()}
    lists = NBest("x", tuple(Utterance(name, tuple(own)) for name, own in by_id.items()))
    folder = tmp_path_factory.mktemp("written")
    write_nbest(lists, folder / "lists", form)
    assert [path.name for path in folder.iterdir()] == ["lists"]
    assert contents(read_nbest(folder / "lists").utterances) == contents(lists.utterances)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": GOOD + GOOD.replace("-1", "NaN")}, r"a, line 2: the score NaN"),
        ({"a": GOOD.replace("-1", "Infinity")}, r"a, line 1: the score inf"),
        ({"a": GOOD.replace("-1", "true")}, r"a, line 1: the score True"),
        ({"a": GOOD + GOOD}, r"a, line 2: a second list for u0"),
        ({"a": GOOD + GOOD[:20]}, r"a, line 2: not one whole JSON object"),
        ({"a": GOOD.replace("hyps", "beam")}, r'a, line 1: "hyps" is missing'),
        ({"a": GOOD.replace('"a"', '"\\ud800"')}, r"a, line 1: .*surrogate"),
        ({"a": '{"id": "u", "hyps": []}'}, r"holds no hypotheses"),
        ({"u.score": "-1 -1 1 a\n\nnan -1 1 b\n"}, r"u.score, line 3: the score 'nan'"),
        ({"u.score": "the cat sat (u1)\n"}, r"u.score, line 1: not a line of N-best lists"),
        ({"u": "NBestList2.0\n(-5) a b\n"}, r"u, line 2: NBestList2.0 needs"),
        ({"text": "u-1 a\nu-2 b\n", "ac_cost": "u-1 1\nu-2 nan\n"}, r"ac_cost, line 2: .*'nan'"),
        ({"text": "u-1 a\nu-2 b\n", "lm_cost": "u-1 1\n"}, r"lm_cost: 1 key.*u-2"),
        ({"text": "u-1 a\nu-1 b\n", "lm_cost": "u-1 1\n"}, r"text, line 2: .* repeated"),
        ({"text": "u a\n", "lm_cost": "u 1\n"}, r"text, line 1: the key u has no rank"),
        ({"ac_cost": "u-1 1\n"}, r"no `text` table"),
    ],
)
def test_bad_lists_are_named_by_file_and_line(tmp_path, files, message):
    with pytest.raises(ClustlmError, match=message):
        read_nbest(folder_of(tmp_path, files))


def test_transcripts_as_trn_and_as_kaldis_table(tmp_path):
    said = {"u1": "a (uh) b", "u(2)": "", "u3": "{ a / @ }"}
    table = "".join(f"{name}\t{text}\n" for name, text in said.items())
    folder_of(tmp_path, {"ref": ";; a comment\n" + trn_text(said), "text": table})
    assert read_transcripts(tmp_path / "ref") == read_transcripts(tmp_path / "text") == said


@pytest.mark.parametrize(
    ("text", "message"),
    [("a (u1)\nb\n", "line 2: no .id."), ("a (u)\nb (u)\n", "line 2: a second"), ("", "holds no")],
)
def test_bad_transcripts(tmp_path, text, message):
    with pytest.raises(ClustlmError, match=message):
        read_transcripts(folder_of(tmp_path, {"ref.trn": text}) / "ref.trn")
