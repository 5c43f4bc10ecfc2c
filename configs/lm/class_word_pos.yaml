# The class, word and tag-class n-grams mixed.
_target_: clustlm.lm.class_word.class_word_pos_model
order: 3
smoothing: modified_kneser_ney
