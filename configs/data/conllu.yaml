_target_: clustlm.corpus.sources.conllu
train: ???
dev: null
test: null
encoding: null
