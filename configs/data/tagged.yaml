_target_: clustlm.corpus.sources.tagged
train: ???
dev: null
test: null
encoding: null
