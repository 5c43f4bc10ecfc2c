# N-gram counts, in one file or many, for clustering with lm=none.
_target_: clustlm.corpus.sources.counts
train: ???
encoding: null
