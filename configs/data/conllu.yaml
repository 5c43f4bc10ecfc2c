# Your own CoNLL-U treebanks. `data.train=FILE.conllu` alone chooses it.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.conllu
train: null
dev: null
test: null
encoding: null
