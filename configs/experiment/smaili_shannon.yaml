# @package _global_
# Smaïli et al. (1999), Table 1: manual classes against those annealed from them.
#   python -m clustlm.run +experiment=smaili_shannon
defaults:
  - /clusterer@compare.manual.clusterer: tags
  - /clusterer@compare.hardened.clusterer: tags
  - /lm@compare.hardened.lm: class_word
  - override /clusterer: metropolis
  - override /lm: soft_class_word
  - override /evaluation: shannon

data:
  max_words: 20000
  tagger: en
clusterer:
  start: hardened
  num_classes: null
  greedy_end: false  # the paper's algorithm alone
  # The paper has 42M words for its 20,000. In less text, moving the rare ones overfits.
  min_count: 5

label: automatic
compare:
  manual:
    clusterer:
      harden: true
  hardened:
    clusterer:
      harden: true
