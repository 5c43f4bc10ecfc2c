# Wang and Vergyri (2006), Model II: a tree for each tag.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.lbg.trees.pos_trees
children: 6
levels: 3
min_words: 3
distance: 1
smoothed: false
floor: 0.1
granularity: coarse
membership: hard
threshold: 0.001
