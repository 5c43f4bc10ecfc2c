# Your own files with a word on each line, as in the CoNLL tasks from 2000 to 2012.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.conll
train: null
dev: null
test: null
encoding: null
word_column: null
tag_column: null
