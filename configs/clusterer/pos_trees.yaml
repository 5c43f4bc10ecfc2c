# Wang and Vergyri (2006), Model II.
_target_: clustlm.clustering.lbg.trees.pos_trees
granularity: coarse
membership: hard
children: 6
levels: 3
min_words: 3
distance: 1
smoothed: false
floor: 0.1
threshold: 0.001
