# @package _global_
# Kneser and Peters (1997), Table 4 with the combined model, and Tables 2 and 3.
#   python -m clustlm.run +experiment=kneser_peters_combined
defaults:
  - override /clusterer: none
  - override /lm: word
  - override /adaptation: combined

data:
  max_words: 20000
  lowercase: true
adaptation:
  all_rows: true
