# @package _global_
# Wang and Vergyri (2006), Tables 1 and 2: Model I, and the tag classes mixed with the word model.
#   python -m clustlm.run -m +experiment=wang_vergyri_model1 lm.order=2,3
defaults:
  - /clusterer@compare.word.clusterer: none
  - /lm@compare.word.lm: word
  - /clusterer@compare.coarse_classes.clusterer: pos_trees
  - /lm@compare.coarse_classes.lm: class_word
  - /clusterer@compare.fine_classes.clusterer: pos_trees
  - /lm@compare.fine_classes.lm: class_word
  - override /clusterer: lbg
  - override /lm: hierarchical

data:
  tagger: en
clusterer:
  context: fine_tags

label: model1
compare:
  word:
    lm:
      order: ${lm.order}
  coarse_classes:
    clusterer:
      levels: 0
    lm:
      order: ${lm.order}
  fine_classes:
    clusterer:
      granularity: fine
      levels: 0
    lm:
      order: ${lm.order}
  model1_coarse:
    clusterer:
      context: coarse_tags
