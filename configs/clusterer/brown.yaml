# Brown et al. (1992): greedy merging, with a bit string for each class.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.merging.brown.brown
num_classes: 350
leaves: window
anneal_sweeps: 12
