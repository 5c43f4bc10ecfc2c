# Wang and Vergyri (2006): the Z model, or with tag contexts Model I.
_target_: clustlm.clustering.lbg.trees.lbg
context: words
children: 6
levels: 3
min_words: 3
distance: 1
smoothed: false
floor: 0.1
threshold: 0.0
