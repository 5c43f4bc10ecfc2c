# Rescore a recogniser's N-best lists; see docs/rescoring.md.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.evaluation.recognition.evaluate.evaluate_nbest
fold_case: ascii
unit: words
normalize: false
test: ???
dev: null
test_references: null
dev_references: null
models: {}
columns: []
baseline: null
lm_weight: null
word_penalty: 0.0
first_pass_lm: 0.0
noise_words: null
costs: null
write: null
