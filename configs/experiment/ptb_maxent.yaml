# @package _global_
# The strongest mixture here, on the Penn Treebank: the ensemble, with three adaptive maxent models
# in its gate. Two of them have a low-rank term, which learns embeddings.
#   python -m clustlm.run +experiment=ptb_maxent
# For the static mixture, add:
#   'lm.parts=[hierarchical,classes,skips]' lm.components.rich.recent=sentence
defaults:
  - /lm@lm.components.rich: maxent
  - /lm@lm.components.low_rank: maxent
  - /lm@lm.components.coarse: maxent
  - override /data: ptb
  - override /lm: ensemble

lm:
  components:
    # Each model has classes of its own, because other classes make other errors.
    rich: {features: rich, recent: document, num_classes: 200}
    low_rank: {rank: 96, recent: "${..rich.recent}"}
    coarse: {rank: 64, recent: "${..rich.recent}", num_classes: 120}
