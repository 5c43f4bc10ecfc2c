# The word n-gram.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.ngram.word_model
smoothing: modified_kneser_ney
order: 3
cutoffs: null
