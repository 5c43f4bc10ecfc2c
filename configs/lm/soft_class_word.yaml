# Smaïli et al. (1999), Section 7: like class_word, over all classes of each word.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.class_word.soft_class_word_model
smoothing: modified_kneser_ney
order: 3
