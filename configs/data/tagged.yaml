_target_: clustlm.corpus.sources.tagged
train: null
dev: null
test: null
encoding: null
