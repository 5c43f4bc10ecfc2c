"""The keys of the methods of Smaïli et al. (1999)."""

from clustlm.config.schema import schema


@schema("clustlm.clustering.tags.tag_classes")
class Tags:
    """Manual classes."""
