# Back-off paths over words, lemmas, tags and classes.
_target_: clustlm.lm.factored.factored_model
order: 3
smoothing: modified_kneser_ney
paths: null
tune: true
