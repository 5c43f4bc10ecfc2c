# `exchange` with a prior from spelling (Clark 2003), which gives rare words better classes.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.exchange.words.morphological
start: spelling
min_count: 1
anneal_sweeps: 48
tolerance: 0.001
max_sweeps: null
engine: auto
num_classes: 350
criterion: null
prior: auto
