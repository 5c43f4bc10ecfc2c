import torch
from hypothesis import given, strategies as st

from clustlm.clustering.tags import hardened, tag_classes
from clustlm.core.classes import Membership
from clustlm.core.values import to_device
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.tags import lexicon
from tests.oracles.annealing import perplexity
from tests.oracles.labellings import classes_by_word
from tests.support.texts import corpus_of, tiny_texts


@given(tiny_texts(), st.integers(0, 999))
def test_after_hardening_no_word_has_a_better_class_of_its_own(sentences, seed):
    corpus = corpus_of([*sentences, "W X Y Z"])  # these have one class each, and so name it
    sentences, vocabulary = [*sentences, list("WXYZ")], corpus.vocabulary
    generator = torch.Generator().manual_seed(seed)
    words = vocabulary.encode([*"WXYZ", *"abcdefg" * 3])
    classes = torch.cat([torch.arange(1, 5), torch.randint(1, 5, (21,), generator=generator)])
    membership = Membership.from_pairs(
        vocabulary, words, classes, torch.ones(25), ["</s>", *"WXYZ"]
    )
    partition = hardened(membership, count_bigrams(corpus))

    class_of, own = partition.to_dict(), classes_by_word(membership, membership.weights)
    reached = perplexity(sentences, class_of)
    assert reached <= perplexity(sentences, membership.commonest().to_dict()) + 1e-9
    for word in class_of:
        choices = [partition[name] for name in own[word]]
        assert class_of[word] in choices
        assert all(perplexity(sentences, class_of | {word: c}) > reached - 1e-6 for c in choices)


def test_hardening_overrules_the_commonest_tag():
    corpus = corpus_of(["the dog runs", "the cat runs", "the saw runs", "the dog sits"])
    words = corpus.vocabulary.encode(["the", "dog", "cat", "runs", "sits", "saw", "saw"])
    classes, weights = torch.tensor([[1, 2, 2, 3, 3, 3, 2], [1, 1, 1, 1, 1, 9, 1]])
    tags = Membership.from_pairs(corpus.vocabulary, words, classes, weights, ["</s>", *"DNV"])
    plain, hard = (tag_classes(tags, count_bigrams(corpus), harden=h) for h in (False, True))
    assert plain.partition["saw"] == plain.partition["runs"]
    assert hard.partition["saw"] == hard.partition["dog"]
    assert hard.membership is tags


def test_gives_the_same_on_cuda(toy, pretend_cuda):
    def classes(train):
        tags = lexicon(train)
        reversed_choice = (
            torch.repeat_interleave(tags.offsets.diff()),
            tags.classes,
            1 / tags.weights,
        )
        worst_first = Membership.from_pairs(train.vocabulary, *reversed_choice, tags.names)
        return hardened(worst_first, count_bigrams(train)).class_of

    with pretend_cuda:
        found = classes(to_device(toy.train, torch.device("cuda", 0)))
        assert found.device.type == "cuda"
        found = found.cpu()
    assert torch.equal(found, classes(toy.train))
