# @package _global_
# Wang and Vergyri (2006), Table 3: the final pass, with each model in turn.
#   python -m clustlm.run +experiment=wang_vergyri_nbest    # the invented example lists
#   python -m clustlm.run +experiment=wang_vergyri_nbest data=text data.train=lm.txt \
#     evaluation.dev=dev.jsonl evaluation.test=test.jsonl
defaults:
  - /lm@evaluation.baseline: word
  - /lm@evaluation.models.factored: factored
  - /clusterer@compare.z.clusterer: lbg
  - /clusterer@compare.z_interpolated.clusterer: lbg
  - /clusterer@compare.model1.clusterer: lbg
  - override /clusterer: pos_trees
  - override /lm: hierarchical
  - override /evaluation: nbest

data:
  tagger: en
  lowercase: true
lm:
  form: true_backoff # the table sets back-off against interpolation
evaluation:
  dev: example
  test: example
  models:
    factored:
      paths: # without Model II's classes, so that the two stay different systems
        - word2 tag2 coarse2 word1 tag1 coarse1
        - word2 word1 tag2 coarse2 tag1 coarse1

label: model2
compare:
  model2_interpolated:
    lm:
      form: interpolated
  z:
    evaluation:
      models: {}
  model1:
    clusterer:
      context: fine_tags
    evaluation:
      models: {}
  z_interpolated:
    lm:
      form: interpolated
    evaluation:
      models: {}
