# The class n-gram mixed with the word n-gram.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.class_word.class_word_model
smoothing: modified_kneser_ney
order: 3
