"""New words for a model without slots. Each borrows the contexts of some known words, its hosts.

The rule "host → new phrase" takes a share of the host's probability. The model sees the host, so
the words that follow are predicted as they would be after it.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY, ClustlmError, Corpus, Partition
from clustlm.core.sparse import dense_ids, expand, row_keys, sort_keys, sum_by, tally
from clustlm.core.values import walk
from clustlm.core.words.traits import Guesser
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.rules import Draft, Rules
from clustlm.scoring.lines import quick_log_probs
from clustlm.text.words.slots import Likeness

SHARE = 0.1
"""By default, the phrases that name the same host together get this fraction of its count."""
HOSTS = 4
"""How many hosts are chosen for a phrase if the user names none."""
UNKNOWN_SHARE = 0.8
"""If `<unk>` occurred in training, a phrase with examples takes this share of its count from it."""
CANDIDATES, MOST_EXAMPLES, CONTEXT = 1600, 20, 3
"""The search for hosts tries at most CANDIDATES words in at most MOST_EXAMPLES examples a phrase.

Each example is cut down to CONTEXT words on either side of the phrase.
"""
_TOKENS_AT_ONCE = 1 << 22

Hosts = tuple[Tensor, Tensor, Tensor]
"""H (phrase, host) pairs: the phrase's index, the host's word id, and the count that it gives."""


def add_phrases(
    model: LanguageModel, listed: dict[str, Likeness], examples: Sequence[str], count: float | None
) -> Expansions:
    """`model` with new phrases, each predicted like the known words that are `listed` for it.

    If a phrase lists none, its hosts are chosen from the `examples` that contain it. If there are
    none of those either, it is predicted like a rare word of similar spelling. `count`, if given,
    is the count of each phrase that has no weight of its own.
    """
    draft, like, counts_given = Draft(model), dict[str, list[str]](), dict[str, float]()
    for written, (hosts, weight, spoken) in listed.items():
        total = (count or math.nan) if math.isnan(weight) else weight
        for form in (forms := draft.spoken("", written, spoken, weight)):
            like.setdefault(form, []).extend(map(draft.speech.fold, hosts))
            counts_given[form] = total / len(forms)
    numbers = torch.arange(len(like))
    phrases = draft.phrases([*like], numbers, torch.ones_like(numbers))
    old, words = draft.rules, draft.rules.only_words
    # Count each word only where it is the whole phrase of a rule. Only such a word can be a host.
    counts = sum_by(words[words >= 0], old.counts[words >= 0], len(draft.index))
    found = [_named(draft, like, counts)]
    is_open = torch.tensor([not known for known in like.values()], dtype=torch.bool)
    if examples and is_open.any():
        found.append(_likeliest(draft, phrases.select(is_open), examples, counts))
    is_open[found[-1][0]] = False
    found.append(_by_spelling(draft, phrases, _rare(model, numbers[is_open], counts), counts))
    owner, host, given = map(torch.cat, zip(*found, strict=True))
    totals = torch.tensor([*counts_given.values()], dtype=torch.float64)
    given *= (totals / sum_by(owner, given, len(like))).nan_to_num_(1.0)[owner]

    ordered, order = sort_keys(words + 1)
    row, rule = expand(*(torch.searchsorted(ordered, host + i) for i in (1, 2)))
    rule, shares = order[rule], given[row] / counts[host[row]]
    new = phrases.select(owner[row])._replace(symbols=old.symbols[rule])
    # Training counted the new words as <unk>, so the counts that they take are removed from <unk>.
    unknown = model.vocabulary.unknown
    left = 1 - float(shares[host[row] == unknown].sum())
    kept = old._replace(counts=old.counts * torch.where(words == unknown, max(left, SHARE), 1.0))
    draft.rules = kept.joined(new._replace(counts=old.counts[rule] * shares)).merged()
    return draft.finish()


def _named(draft: Draft, like: dict[str, list[str]], counts: Tensor) -> Hosts:
    """The hosts that the user named."""
    pairs = [(n, word) for n, known in enumerate(like.values()) for word in known]
    owner = torch.tensor([n for n, _ in pairs], dtype=torch.long)
    host = draft.phrases([word for _, word in pairs], owner, owner).only_words
    counts = pad(counts, (0, len(draft.index) + 1 - len(counts)))  # new words and -1 get a 0
    if len(wrong := (counts[host] == 0).nonzero()[:, 0]):
        number, word = pairs[int(wrong[0])]
        raise ClustlmError(
            f"{[*like][number]!r:.40} cannot be like {word!r:.40}, which is not one word of the "
            "model. Name a word or piece that its training text has, and put quotes around a "
            "phrase with a comma."
        )
    each = (SHARE * counts[host] / torch.bincount(host)[host]).clamp(min=1)
    return owner, host, each / torch.bincount(owner)[owner]


def _rare(model: LanguageModel, numbers: Tensor, counts: Tensor) -> Hosts:
    """Hosts for the phrases `numbers`, which have neither named hosts nor examples.

    The host is `<unk>` if that occurred in training. Otherwise each phrase gets HOSTS words from
    the rarer half of the vocabulary, which are dealt out in a fixed random order.
    """
    unknown, ones = model.vocabulary.unknown, torch.ones_like(numbers)
    known = (counts >= 1).index_fill_(0, torch.tensor([BOUNDARY, unknown]), False).nonzero()[:, 0]
    if model.vocabulary.trains_unknown or not len(known):
        # The phrases share the count of <unk>, but none gets more than the rarest known word has.
        most = float(counts[known].min()) if len(known) else 1.0
        each = min(float(counts[unknown]) / max(len(numbers), 1), most)
        return numbers, ones * unknown, ones.double() * each
    rare = known[counts[known] <= counts[known].median()]
    rare = rare[torch.randperm(len(rare), generator=torch.Generator().manual_seed(0))]
    owner = numbers.repeat_interleave(HOSTS)
    hosts = rare[torch.arange(len(owner)) % len(rare)]
    return owner, hosts, torch.ones_like(owner).double() / HOSTS


def _by_spelling(draft: Draft, phrases: Rules, usual: Hosts, counts: Tensor) -> Hosts:
    """The `usual` hosts, but for a single word the rarest words of the class that it is spelt like.

    A trained `<unk>` keeps its UNKNOWN_SHARE. A model without classes keeps the usual hosts.
    """
    (owner, host, given), vocabulary = usual, draft.model.vocabulary
    known = (counts >= 1).index_fill_(0, torch.tensor([BOUNDARY, vocabulary.unknown]), False)
    is_word, words = phrases.lengths[owner] == 1, known.nonzero()[:, 0]
    if not (is_word.any() and len(words) and _partition(draft)):
        return usual
    names, class_of = [*draft.index], _classes(draft)
    words = words[counts[words].argsort(stable=True)]
    classes, order = sort_keys(class_of[words])
    guesser = Guesser([names[word] for word in words.tolist()], class_of[words].numpy())
    new, totals = tally(owner[is_word], given[is_word])
    guessed = torch.from_numpy(guesser.best([names[w] for w in phrases.only_words[new].tolist()]))
    first, end = (torch.searchsorted(classes, guessed + i)[:, None] for i in (0, 1))
    turns = torch.arange(HOSTS * len(new)).view(-1, HOSTS) % ((end - first + 1) // 2)
    hedge = UNKNOWN_SHARE * vocabulary.trains_unknown
    given = given.where(~is_word, given * hedge)
    shares = (totals * (1 - hedge) / HOSTS).repeat_interleave(HOSTS)
    added = new.repeat_interleave(HOSTS), words[order][first + turns].flatten(), shares
    kept = (column[given > 0] for column in (owner, host, given))
    return tuple(map(torch.cat, zip(kept, added, strict=True)))  # type: ignore[return-value]


def _likeliest(draft: Draft, phrases: Rules, examples: Sequence[str], counts: Tensor) -> Hosts:
    """Hosts for each phrase: the commonest words of the class that best fits its examples.

    A new member of the class c has the probability P(c | h) / N(c). So the best class maximises

        ln (the number of its words) + Σ_examples ln [Σ_w P(the example with w) / Σ_w N(w)]

    where w runs over the class's commonest words, each put in the place of the phrase. In a model
    without classes, each word is a class.
    """
    model, class_of = draft.model, _classes(draft)
    unknown, tokens = model.vocabulary.unknown, draft.tokens(examples)
    number, left, right, times = _occurrences(phrases, tokens)
    if not len(number):
        raise ClustlmError("No example holds any of the new phrases. Give sentences that do.")
    words = counts.argsort(descending=True, stable=True)
    words = words[(words != BOUNDARY) & (words != unknown) & (counts[words] >= 1)]
    sizes = torch.bincount(class_of[words]).double()
    words = words[_ranks(class_of[words]) < HOSTS][:CANDIDATES]
    classes, group = class_of[words].unique(return_inverse=True)
    totals = sum_by(group, counts[words], len(classes))
    merits = sizes[classes].log().repeat(len(times), 1)
    left, right = (
        side.masked_fill(side >= len(model.vocabulary), unknown) for side in (left, right)
    )
    for rows in torch.arange(len(number)).split(_TOKENS_AT_ONCE // (8 * len(words)) + 1):
        log_probs = _tried(model, left[rows], words, right[rows])
        pooled = sum_by(group, log_probs.softmax(1).T, len(classes)).T
        merits.index_add_(0, number[rows], (pooled / totals).clamp_(min=1e-300).log_())
    seen = times.nonzero()[:, 0]
    best = words[merits[seen][:, group].argsort(dim=1, descending=True, stable=True)[:, :HOSTS]]
    hedge = UNKNOWN_SHARE * model.vocabulary.trains_unknown
    shares = torch.tensor([(1 - hedge) / best.shape[1]] * best.shape[1] + [hedge]).double()
    hosts, given = pad(best, (0, 1), value=unknown), times[seen, None] * shares
    owner = phrases.symbols[seen, None].expand_as(hosts)
    return owner[given > 0], hosts[given > 0], given[given > 0]


def _classes(draft: Draft) -> Tensor:
    """Each word's class: that of the symbol which produces the word most often.

    If the inner model has no partition of its symbols, the symbol itself serves as the class.
    """
    rules, partition = draft.rules, _partition(draft)
    order = rules.counts.argsort(descending=True, stable=True)
    order = order[_ranks(rules.only_words[order] + 1) == 0]
    symbols = torch.zeros(len(draft.index) + 1, dtype=torch.long)  # the last is for longer phrases
    symbols[rules.only_words[order]] = rules.symbols[order]
    return symbols if partition is None else partition.class_of.cpu()[symbols]


def _partition(draft: Draft) -> Partition | None:
    """The classes of the inner model's symbols, if it has any."""
    partitions = (part for part in walk(draft.inner) if isinstance(part, Partition))
    return next((p for p in partitions if p.vocabulary.has_words_of(draft.inner.vocabulary)), None)


def _occurrences(phrases: Rules, tokens: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The first MOST_EXAMPLES occurrences in `tokens` of each of P phrases, O occurrences in all.

    Returns each occurrence's phrase (O,), the words before it and the words after it (O, CONTEXT),
    and each phrase's total number of occurrences (P,).
    """
    numbers, starts = [], []
    for length in phrases.lengths.unique().tolist():
        same_length = (phrases.lengths == length).nonzero()[:, 0]
        windows = pad(tokens, (0, length - 1)).unfold(0, length, 1)
        at = torch.isin(tokens, phrases.words[phrases.starts[same_length]]).nonzero()[:, 0]
        rows = torch.cat([phrases.select(same_length).words.view(-1, length), windows[at]])
        identities = dense_ids(row_keys((c, int(rows.max()) + 1) for c in rows.T))[1]
        phrase_of = torch.full_like(identities, -1).index_put_(
            (identities[: len(same_length)],), same_length
        )
        matches = phrase_of[identities[len(same_length) :]]
        numbers.append(matches[matches >= 0])
        starts.append(at[matches >= 0])
    number, start = torch.cat(numbers), torch.cat(starts)
    times = torch.bincount(number, minlength=len(phrases.lengths))
    first = _ranks(number) < MOST_EXAMPLES
    number, start = number[first], start[first]
    windows = pad(tokens, (CONTEXT, CONTEXT)).unfold(0, CONTEXT, 1)
    left, right = windows[start].flip(1), windows[start + CONTEXT + phrases.lengths[number]]
    left, right = (s.masked_fill((s == BOUNDARY).cumsum(1) > 0, ABSENT) for s in (left, right))
    return number, left.flip(1), right, times


def _tried(model: LanguageModel, left: Tensor, words: Tensor, right: Tensor) -> Tensor:
    """ln P (O, C) of the sentence "left word right", for O contexts and each of C `words`."""
    table = torch.cat([left, left[:, :1], right, left[:, :1] * BOUNDARY], dim=1)
    table = table[:, None].repeat(1, len(words), 1)
    table[:, :, CONTEXT] = words
    tokens, device = table[table != ABSENT].int(), model.vocabulary.device
    offsets = torch.tensor([0, len(tokens)], device=device)
    text = Corpus(model.vocabulary, tokens.to(device), offsets)
    sums = sum_by(text.sentence_of(), quick_log_probs(model, text), text.num_sentences)
    return sums.view(len(left), len(words)).cpu()


def _ranks(groups: Tensor) -> Tensor:
    """(N,): each item's rank within its group, from 0. `groups` (N,) gives each item's group."""
    ordered, order = sort_keys(groups)
    ranks = torch.arange(len(groups)) - torch.searchsorted(ordered, ordered)
    return torch.empty_like(order).scatter_(0, order, ranks)
