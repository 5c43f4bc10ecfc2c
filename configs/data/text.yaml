# Your own text.
_target_: clustlm.corpus.sources.text
train: null
dev: null
test: null
encoding: null
tokenize: whitespace
