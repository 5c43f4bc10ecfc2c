"""Manual classes: those that a word's tags give it."""

from clustlm.core.classes import Clustering, Membership


def tag_classes(tags: Membership) -> Clustering:
    """Each word in the classes of its tags, and in the partition under its commonest."""
    return Clustering(tags.commonest(), membership=tags)
