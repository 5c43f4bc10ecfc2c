# @package _global_
# Yuan, Table 1: classes by similarity against greedy ones, under one class trigram.
#   python -m clustlm.run +experiment=yuan_similarity
defaults:
  - /clusterer@compare.greedy.clusterer: brown
  - /clusterer@compare.exchange.clusterer: exchange
  - override /clusterer: similarity
  - override /lm: class

label: similarity
compare:
  greedy:
    clusterer:
      num_classes: ${oc.select:clusterer.num_classes,350}
  exchange:
    clusterer:
      num_classes: ${oc.select:clusterer.num_classes,350}
