_target_: clustlm.corpus.sources.text
train: ???
dev: null
test: null
encoding: null
tokenize: whitespace
