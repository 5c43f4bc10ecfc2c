# Your own text as word/TAG.
_target_: clustlm.corpus.sources.tagged
train: null
dev: null
test: null
encoding: null
