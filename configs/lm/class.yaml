# The class n-gram.
_target_: clustlm.lm.ngram.class_model
order: 3
smoothing: modified_kneser_ney
