# @package _global_
# Model M has no coarser classes to fall back on, so it does best with few. Chen (2009) uses 150.
clusterer:
  num_classes: 150
