# N-gram counts, in one file or many, for clustering with lm=none.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.corpus.sources.counts
train: ???
encoding: null
