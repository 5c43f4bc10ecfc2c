# Model M with more features: the strongest single model here.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.exponential.estimate.maxent
num_classes: null
epochs: null
rate: null
l1: null
l2: null
dropout: null
min_count: null
engine: auto
features: compact
recent: none
rank: 0
class_contexts: []
word_contexts: []
factors: {}
