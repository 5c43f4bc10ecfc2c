# Back-off paths over words, lemmas, tags and classes.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.factored.factored_model
smoothing: modified_kneser_ney
order: 3
tune: true
paths: null
factors: {}
