# @package _global_
# The strongest mixture here, on the Penn Treebank: the ensemble, with two adaptive maxent models in
# its gate. One of them has a low-rank term, which learns embeddings.
#   python -m clustlm.run +experiment=ptb_maxent
# For the static mixture, add:
#   'lm.parts=[hierarchical,classes,skips]' lm.components.rich.recent=sentence lm.components.low_rank.recent=sentence
defaults:
  - /lm@lm.components.rich: maxent
  - /lm@lm.components.low_rank: maxent
  - override /data: ptb
  - override /lm: ensemble

lm:
  components:
    rich: {features: rich, recent: document, num_classes: 200}  # other classes make other errors
    low_rank: {rank: 96, recent: document}
