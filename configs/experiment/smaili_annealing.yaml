# @package _global_
# Smaïli et al. (1999), Figure 1 (200 against 1,000 classes) and Figure 2 (from manual classes).
#   python -m clustlm.run +experiment=smaili_annealing
defaults:
  - override /clusterer: metropolis
  - override /lm: class

data:
  max_words: 20000
  tagger: en
clusterer:
  greedy_end: false  # the paper's algorithm alone
lm:
  order: 2

label: 200 classes
compare:
  1000 classes:
    clusterer:
      num_classes: 1000
  from manual classes:
    clusterer:
      start: hardened
      num_classes: null
      min_count: 5
