# Your own text as word/TAG.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.sources.tagged
train: null
dev: null
test: null
encoding: null
separator: null
tag_column: null
