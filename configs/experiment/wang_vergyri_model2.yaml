# @package _global_
# Wang and Vergyri (2006), Tables 1 and 2: Model II, its variants, and the factored model.
#   python -m clustlm.run -m +experiment=wang_vergyri_model2 lm.order=2,3
defaults:
  - /clusterer@compare.word.clusterer: none
  - /lm@compare.word.lm: word
  - /clusterer@compare.factored.clusterer: none
  - /lm@compare.factored.lm: factored
  - override /clusterer: pos_trees
  - override /lm: hierarchical

data:
  tagger: en

label: model2
compare:
  word:
    lm:
      order: ${lm.order}
  word_tuned:
    lm:
      levels: 0
  model2_fine:
    clusterer:
      granularity: fine
  model2_soft:
    clusterer:
      membership: soft
  model2_true_backoff:
    lm:
      form: true_backoff
  model2_interpolated:
    lm:
      form: interpolated
  factored:
    lm:
      order: ${lm.order}
