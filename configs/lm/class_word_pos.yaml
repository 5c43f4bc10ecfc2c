# The class, word and tag-class n-grams mixed.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.class_word.class_word_pos_model
smoothing: modified_kneser_ney
order: 3
