# @package _global_
# The ensemble on the Penn Treebank, beside the Kneser-Ney 5-gram.
#   python -m clustlm.run +experiment=ptb_best
defaults:
  - override /data: ptb
  - override /lm: ensemble
