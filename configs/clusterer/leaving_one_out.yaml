# Kneser and Ney (1993), leaving-one-out, which finds the number of classes itself.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.exchange.words.leaving_one_out
start: one
min_count: 5
anneal_sweeps: 0
tolerance: 0.0001
max_sweeps: null
engine: auto
num_classes: null
discount: 0.75
prior: 0.0
