# Chen (2009): a softmax for the class and one for the word, over word and class n-grams.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.exponential.estimate.model_m
num_classes: null
epochs: null
rate: null
l1: null
l2: null
dropout: null
min_count: null
engine: auto
order: 3
