# Kneser and Peters (1997), Eq. 2: words that occur in the same documents.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.semantic.semantic_classes
start: random
min_count: 1
anneal_sweeps: 16
tolerance: 0.001
max_sweeps: null
engine: auto
num_classes: 100
piece_length: null
