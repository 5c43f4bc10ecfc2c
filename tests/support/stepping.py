"""A `Scorer` beside the batched torch path, which is its oracle."""

from dataclasses import replace

import torch
from torch.nn.utils.rnn import pad_sequence

import clustlm
from clustlm.core.corpus import Past
from clustlm.scoring.lines import quick_log_probs


def check_scorer(model, corpus):
    """Step through all sentences at once. An adaptive model has an empty document so far."""
    none = corpus.sentence_offsets[1:] * 0
    is_given = getattr(model, "text", None) is not None
    alone = replace(corpus, document_offsets=corpus.sentence_offsets)
    frozen = alone if is_given else replace(alone, past=Past(corpus, none, none))
    expected, close = model.log_probs(frozen), {"rtol": 1e-5, "atol": 1e-5}
    # On a GPU, `expected` comes from torch and a short text's scores from the look-up.
    exact = {"rtol": 1e-12, "atol": 1e-12} if corpus.device.type == "cpu" else close
    torch.testing.assert_close(quick_log_probs(model, frozen), expected, **exact)

    lengths = corpus.sentence_offsets.diff().tolist()
    words, wanted = (pad_sequence(column.split(lengths)) for column in (corpus.tokens, expected))
    scorer, rows = clustlm.Scorer(model), torch.arange(len(lengths), device=corpus.device)
    states = scorer.start(len(lengths))
    for depth, (column, scores) in enumerate(zip(words, wanted, strict=True)):
        inside = torch.tensor([depth < length for length in lengths], device=corpus.device)
        table = scorer.next(states)
        log_p, states = scorer.step(states, column)
        torch.testing.assert_close(log_p[inside].cpu(), scores[inside].cpu(), **close)
        torch.testing.assert_close(table[rows, column].cpu(), log_p.cpu(), **close)
    assert states == scorer.start(len(lengths))
