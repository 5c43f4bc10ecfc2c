# N-gram counts, in one file or many, for clustering and for lm=word, class or class_word.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.counts
train: ???
dev: null
test: null
encoding: null
