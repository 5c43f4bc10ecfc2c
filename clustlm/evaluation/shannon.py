"""The Shannon game of Smaïli et al. (1999), Section 6: bet on the word that a sentence lacks."""

from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Corpus, Findings, Plot, Table, rows_in_budget
from clustlm.evaluation.perplexity import evaluate_perplexity
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import method
from clustlm.methods.evaluations import Shannon

_PLOTTED_RANKS = 60


@dataclass(frozen=True, eq=False)
class Game:
    """The outcome for B missing words."""

    ranks: Tensor
    """(B,) int64: the word's rank in the whole vocabulary, from 1. Commoner words win ties."""
    bets: Tensor
    """(B,) float64: the share of the stake that was bet on the missing word."""

    @property
    def perplexity(self) -> float:
        """The inverse of the geometric mean of the bets."""
        return float(self.bets.log().mean().neg().exp())

    def found_within(self, rank: int) -> int:
        """How many words were at this rank or a better one."""
        return int((self.ranks <= rank).sum())


def truncate(corpus: Corpus, count: int, seed: int = 0) -> Tensor:
    """The positions of `count` missing words, in order: a sample of all words, or all of them."""
    words = (corpus.tokens != BOUNDARY).nonzero()[:, 0]
    order = torch.randperm(len(words), generator=torch.Generator().manual_seed(seed))
    return words[order[:count].sort().values.to(words.device)]


def play(
    model: LanguageModel, corpus: Corpus, positions: Tensor, candidates: int = Shannon.candidates
) -> Game:
    """Bet P(w | h) on the `candidates` best words, and spread the rest evenly over the others."""
    size = len(model.vocabulary)
    ids = torch.arange(size, device=positions.device)
    ranks, bets = [], []
    for block in positions.split(rows_in_budget(size, positions.device)):
        probs, words = model.distributions(corpus, block), corpus.tokens[block, None].long()
        of_word = probs.gather(1, words)
        ahead = (probs == of_word).logical_and_(ids < words).logical_or_(probs > of_word)
        rank, bet = ahead.count_nonzero(1) + 1, of_word[:, 0]
        if candidates < size:
            missed = (rank > candidates).nonzero()[:, 0]
            others = probs[missed].topk(size - candidates, largest=False, sorted=False).values
            bet[missed] = others.mean(1)
        ranks.append(rank)
        bets.append(bet)
    return Game(torch.cat(ranks), torch.cat(bets))


@method()
def evaluate_shannon(
    model: LanguageModel, test: Corpus, dev: Corpus | None = None, *, keys: Shannon, seed: int = 0
) -> Findings:
    """Table 1, and the perplexity of the whole test text.

    A word that the model cannot score counts as missed, and stays out of the means.
    """
    asked, candidates = truncate(test, keys.sentences, seed), keys.candidates
    positions = asked[test.scored()[asked]]
    if not len(positions):
        raise ClustlmError(
            f"None of the {len(asked)} missing words is in the vocabulary. "
            "Check data.test, or raise evaluation.sentences."
        )
    game = play(model, test, positions, candidates)
    unknown = int((test.tokens[asked] == test.vocabulary.unknown).sum())
    rows: dict[str, tuple[str, int | float]] = {
        "sentences": ("Truncated sentences", len(asked)),
        "recognised": ("Recognised words", game.found_within(candidates)),
        "rank_1": ("Words at rank 1", game.found_within(1)),
        "ranks_1_to_5": ("Words at ranks 1 to 5", game.found_within(min(5, candidates))),
        "mean_rank": ("Mean rank", float(game.ranks.double().mean())),
        "perplexity": ("Perplexity", game.perplexity),
    }
    size = len(model.vocabulary)
    treated = "are bet on as <unk>" if test.vocabulary.trains_unknown else "count as missed"
    note = (
        f"Shannon game: bets on the {min(candidates, size):,} best of {size:,} words. "
        f"{unknown:,} of the missing words are outside the vocabulary, and {treated}."
    )
    found = Findings(
        {"shannon": {key: value for key, (_, value) in rows.items()}},
        (Table("Shannon game", ("Measure", "Value"), tuple(rows.values())),),
        (_rank_plot(game, len(asked), size),),
        (note,),
    )
    return found + evaluate_perplexity(model, test, dev)


def _rank_plot(game: Game, asked: int, size: int) -> Plot:
    steps = range(_PLOTTED_RANKS + 1)
    ranks = sorted({round(size ** (step / _PLOTTED_RANKS)) for step in steps})
    shares = tuple(100 * game.found_within(rank) / asked for rank in ranks)
    curves = {"found": (tuple(map(float, ranks)), shares)}
    return Plot("Ranks in the Shannon game", "rank", "% found by this rank", curves, log_x=True)
