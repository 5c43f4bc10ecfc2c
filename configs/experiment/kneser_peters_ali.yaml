# @package _global_
# Kneser and Peters (1997), Tables 2 and 3: adaptive linear interpolation.
#   python -m clustlm.run +experiment=kneser_peters_ali
defaults:
  - override /clusterer: none
  - override /lm: word
  - override /adaptation: ali

data:
  max_words: 20000
  lowercase: true
adaptation:
  all_rows: true
