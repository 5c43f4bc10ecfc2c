# Smaïli et al. (1999), Section 2: the class bigram, summed over all labellings.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.hmm.hmm_model
smoothing: modified_kneser_ney
