# @package _global_
# Wang and Vergyri (2006), Table 2: the Z model, beside other uses of classes learned from words.
#   python -m clustlm.run -m +experiment=wang_vergyri_z lm.order=2,3
defaults:
  - /clusterer@compare.word.clusterer: none
  - /lm@compare.word.lm: word
  - /clusterer@compare.brown_classes.clusterer: brown
  - /lm@compare.brown_classes.lm: class_word
  - /clusterer@compare.exchange_tree.clusterer: brown
  - override /clusterer: lbg
  - override /lm: hierarchical

label: z
compare:
  word:
    lm:
      order: ${lm.order}
  word_tuned:
    lm:
      levels: 0
  brown_classes:
    clusterer:
      num_classes: 196
    lm:
      order: ${lm.order}
  exchange_tree:
    clusterer:
      num_classes: 196
      leaves: exchange
  z_untuned:
    lm:
      tune: false
  word_true_backoff:
    lm:
      levels: 0
      form: true_backoff
  z_true_backoff:
    lm:
      form: true_backoff
  z_interpolated:
    lm:
      form: interpolated
  z_smoothed_contexts:
    clusterer:
      smoothed: true
