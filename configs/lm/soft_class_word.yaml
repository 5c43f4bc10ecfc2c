# Smaïli et al. (1999), Section 7: like class_word, over all classes of each word.
_target_: clustlm.lm.soft_class.soft_class_word_model
order: 3
smoothing: modified_kneser_ney
