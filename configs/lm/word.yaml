# The word n-gram.
_target_: clustlm.lm.ngram.word_model
order: 3
smoothing: modified_kneser_ney
