# @package _global_
# Kneser and Ney (1993), Table 2, with the number of classes found by leaving-one-out.
#   python -m clustlm.run +experiment=kneser_ney_lo
defaults:
  - override /clusterer: leaving_one_out
  - override /lm: class_word_pos

data:
  vocabulary: closed
  tagger: en
lm:
  order: 2
  smoothing: absolute

label: absolute discounting
compare:
  modified Kneser-Ney:
    lm:
      smoothing: modified_kneser_ney
