# Kneser and Ney (1993), maximum likelihood, annealed.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.exchange.words.exchange
start: frequent
min_count: 1
anneal_sweeps: 48
tolerance: 0.001
max_sweeps: null
engine: auto
num_classes: 350
criterion: null
