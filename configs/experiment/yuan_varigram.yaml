# @package _global_
# Yuan, Table 2, and the vari-gram's perplexity against its size as the threshold is swept.
#   python -m clustlm.run +experiment=yuan_varigram
defaults:
  - /clusterer@compare.word_trigram.clusterer: none
  - /lm@compare.word_trigram.lm: word
  - /lm@compare.class_trigram.lm: class
  - override /clusterer: similarity
  - override /lm: varigram

label: varigram
compare:
  # The vari-gram's discounts are tuned, so this row shows what the longer histories alone gain.
  tuned_class_trigram:
    lm:
      order: 3
      threshold: 0
      max_parameters: null
