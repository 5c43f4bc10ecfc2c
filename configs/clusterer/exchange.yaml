# Kneser and Ney (1993), maximum likelihood, annealed.
_target_: clustlm.clustering.exchange.words.exchange
num_classes: 350
start: frequent
min_count: 1
anneal_sweeps: 48
tolerance: 0.001
max_sweeps: null
engine: auto
criterion: null
