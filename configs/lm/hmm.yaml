# Smaïli et al. (1999), Section 2: the class bigram, summed over all labellings.
_target_: clustlm.lm.hmm.hmm_model
smoothing: modified_kneser_ney
