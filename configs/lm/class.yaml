# The class n-gram.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.ngram.class_model
smoothing: modified_kneser_ney
order: 3
