# Wang and Vergyri (2006): the Z model, or with tag contexts Model I.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.lbg.trees.lbg
children: 6
levels: 3
min_words: 3
distance: 1
smoothed: false
floor: 0.1
context: words
threshold: 0.0
