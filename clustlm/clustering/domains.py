"""Text clustering: Kneser and Peters (1997), Section 3."""

from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Search
from clustlm.clustering.semantic import LISTED_WORDS, check_documents
from clustlm.core import BOUNDARY, Corpus, Findings, Progress, Table, silent
from clustlm.core.sparse import sum_by
from clustlm.counts.documents import DocumentCounts, count_documents, cut_documents
from clustlm.methods.adaptations import Adaptation
from clustlm.methods.clusterers import Semantic


@dataclass(frozen=True, eq=False)
class Domains:
    """D(A): each document in one of the domains 1 to K, numbered from the largest."""

    corpus: Corpus
    """The training text, whose documents are the pieces if it was cut."""
    domain_of: Tensor
    """(D,) int64."""
    findings: Findings

    def text(self, domain: int) -> Corpus:
        """The documents of one domain, joined into one."""
        inside = (self.domain_of == domain).repeat_interleave(self.corpus.document_offsets.diff())
        tokens = self.corpus.tokens.masked_select(inside)
        # A piece cut from a very long line may end inside a sentence.
        if tokens[-1] != BOUNDARY:
            tokens = torch.cat([tokens, tokens.new_full((1,), BOUNDARY)])
        offsets = torch.tensor([0, len(tokens)], device=tokens.device)
        return Corpus(self.corpus.vocabulary, tokens, offsets)


def cluster_documents(
    train: Corpus,
    *,
    num_domains: int = Adaptation.num_domains,
    piece_length: int | None = None,
    engine: str = Semantic.engine,
    seed: int = 0,
    progress: Progress = silent,
) -> Domains:
    """The domains whose unigrams give their documents the highest likelihood (Eq. 3)."""
    check_documents(train, piece_length, max(num_domains, 2), "adaptation")
    pieces = cut_documents(train, piece_length)
    table = count_documents(pieces)
    items, criterion = document_items(table), MaximumLikelihood()
    schedule = Schedule(Semantic.anneal_sweeps, Semantic.tolerance)
    start = _dealt(items, num_domains, seed)
    search = Search(items, start, criterion, num_domains, schedule, engine=engine, seed=seed)
    state = search.run(progress, stage="domains")
    by_size = state.sizes[1 : num_domains + 1].argsort(descending=True, stable=True)
    domain_of = by_size.argsort()[state.class_of[1:] - 1] + 1
    findings = Findings(
        {"criterion": state.value(), "train_perplexity": state.perplexity()},
        (_listing(table, domain_of, num_domains),),
        files={"domains.tsv": _assignments(train, pieces, domain_of)},
    )
    return Domains(pieces, domain_of, findings)


def document_items(table: DocumentCounts) -> Items:
    """The documents as rows of word counts. They start at 1, because the search never moves 0."""
    shape = (table.num_documents + 1, len(table.vocabulary))
    return Items.one_sided(table.documents + 1, table.words, table.counts, shape)


def _dealt(items: Items, num_domains: int, seed: int) -> Tensor:
    """Random first domains (I,), assigned in turn so that each gets a non-empty document."""
    filled = items.totals.nonzero()[:, 0]
    order = torch.randperm(len(filled), generator=torch.Generator().manual_seed(seed))
    start = torch.ones_like(items.totals)
    start[0] = 0
    return start.index_put_((filled,), order.to(filled.device) % num_domains + 1)


def _listing(table: DocumentCounts, domain_of: Tensor, num_domains: int) -> Table:
    """Each domain's most telling words, ranked by N(w, D) ln²[p(w | D) / p(w)].

    Squaring the logarithm keeps function words out of the list.
    """
    words = table.vocabulary.words
    cells = (domain_of[table.documents] - 1) * len(words) + table.words
    counts = sum_by(cells, table.counts, num_domains * len(words)).view(num_domains, -1).double()
    chance = counts.sum(1, keepdim=True) * counts.sum(0) / counts.sum()
    merit = counts * (counts / chance.clamp(min=1e-9)).clamp(min=1).log() ** 2
    merit, best = merit[:, 1:].topk(min(LISTED_WORDS, len(words) - 1))
    telling = [
        " ".join(words[word + 1][:30] for word in row[merits > 0].tolist())
        for row, merits in zip(best, merit, strict=True)
    ]
    documents, tokens = torch.bincount(domain_of)[1:].tolist(), counts.sum(1).long().tolist()
    rows = tuple(zip(range(1, num_domains + 1), documents, tokens, telling, strict=True))
    return Table("Domains", ("Domain", "Documents", "Tokens", "Most telling words"), rows)


def _assignments(train: Corpus, pieces: Corpus, domain_of: Tensor) -> str:
    """The text of domains.tsv, with a line for each document or piece.

    Documents and sentences are numbered from 1 within the training text.
    """
    starts, ends = pieces.document_offsets[:-1], pieces.document_offsets[1:]
    documents = torch.arange(len(starts), device=starts.device) + 1
    if pieces is not train:
        documents = torch.searchsorted(train.document_offsets, starts, right=True)
    sentences = torch.searchsorted(train.sentence_offsets, starts, right=True)
    rows = torch.stack([documents, sentences, domain_of, ends - starts], dim=1).tolist()
    positions = starts[:, None] + torch.arange(8, device=starts.device)
    openings = train.tokens[positions.clamp(max=len(train) - 1)].tolist()
    lines = ["document\tfirst_sentence\tdomain\topening"]
    for (*numbers, length), opening in zip(rows, openings, strict=True):
        words = " ".join(train.vocabulary.words[word] for word in opening[:length] if word)
        lines.append("\t".join([*map(str, numbers), words]))
    return "\n".join(lines) + "\n"
