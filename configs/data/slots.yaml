# Your own text with slots, as in `call [anna smith](contact)`; see docs/new-words.md.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.slots
train: null
dev: null
test: null
encoding: null
field: auto
tokenize: whitespace
tokenizer: null
