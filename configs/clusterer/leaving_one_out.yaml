# Kneser and Ney (1993), leaving-one-out, which finds the number of classes itself.
_target_: clustlm.clustering.exchange.words.leaving_one_out
num_classes: null
start: one
min_count: 5
discount: 0.75
anneal_sweeps: 0
tolerance: 0.0001
max_sweeps: null
engine: auto
