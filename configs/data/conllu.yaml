# Your own CoNLL-U treebanks.
_target_: clustlm.corpus.sources.conllu
train: null
dev: null
test: null
encoding: null
