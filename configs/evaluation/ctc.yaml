# Decode a CTC recogniser's output with the model. It needs the extra `decoder`.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.evaluation.recognition.first_pass.evaluate_ctc
fold_case: ascii
unit: words
normalize: false
test: ???
labels: ???
test_references: null
dev: null
dev_references: null
lm_weight: 0.5
word_penalty: 1.0
unknown_penalty: 2.0
decoder: auto
beam: 100
beam_threshold: 25.0
blank: null
language: null
model_of: auto
separator: null
noise_words: null
