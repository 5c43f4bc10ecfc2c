# @package _global_
# Kneser and Peters (1997), Table 4, rows 1 to 4, with the adaptive unigrams of Table 2.
#   python -m clustlm.run +experiment=kneser_peters_mde
defaults:
  - override /clusterer: none
  - override /lm: word
  - override /adaptation: mde

data:
  max_words: 20000
  lowercase: true
adaptation:
  all_rows: true
