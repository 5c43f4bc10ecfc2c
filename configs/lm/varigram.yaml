# Yuan: a class n-gram with histories of any length, pruned by the absolute weighted difference.
_target_: clustlm.lm.varigram.varigram_model
order: null
threshold: null
max_parameters: null
smoothing: modified_kneser_ney
tune: true
