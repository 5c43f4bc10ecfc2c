# @package _global_
# Kneser and Ney (1993), Table 2 for a fixed M; swept, their Table 1.
#   python -m clustlm.run -m +experiment=kneser_ney_ml clusterer.num_classes=30,60,120,350,700
defaults:
  - override /clusterer: exchange
  - override /lm: class_word_pos

data:
  vocabulary: closed
  tagger: en
clusterer:
  start: one
  min_count: 5
  anneal_sweeps: 0
  tolerance: 0.0001
lm:
  order: 2
  smoothing: absolute

label: absolute discounting
compare:
  modified Kneser-Ney:
    lm:
      smoothing: modified_kneser_ney
