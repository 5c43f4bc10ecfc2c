# Kneser and Peters (1997), Table 4, row 5: Eq. 5, the bigram cache and domain n-grams.
defaults:
  - cache
  - _self_

method: combined
