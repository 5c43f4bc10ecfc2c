_target_: clustlm.corpus.sources.conllu
train: null
dev: null
test: null
encoding: null
