# Your own text. `data.train=FILE` alone chooses it.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.text
train: null
dev: null
test: null
encoding: null
field: auto
tokenize: whitespace
tokenizer: null
