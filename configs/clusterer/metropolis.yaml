# Smaïli et al. (1999): simulated annealing, with the parameters of its Section 5.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.metropolis.search.metropolis
num_classes: 200
start: random
min_count: 1
temperature: null
start_rate: 0.8
equilibrium: count
proposals: 100
equilibrium_rate: 0.1
cooling: 0.85
stop_rate: 0.01
greedy_end: true
batch_size: null
engine: auto
