# The class n-gram mixed with the word n-gram.
_target_: clustlm.lm.class_word.class_word_model
order: 3
smoothing: modified_kneser_ney
