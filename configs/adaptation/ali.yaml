# Kneser and Peters (1997), Table 3, row 4: the caches, the semantic cache and domain n-grams.
defaults:
  - cache
  - _self_

method: ali
