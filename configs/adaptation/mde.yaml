# Kneser and Peters (1997), Table 4, row 4: Eq. 5, mixed with the bigram cache.
defaults:
  - cache
  - _self_

method: mde
