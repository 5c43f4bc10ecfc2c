# Yuan: a class n-gram with histories of any length, pruned by their weighted difference.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.varigram.varigram_model
smoothing: modified_kneser_ney
order: null
tune: true
threshold: null
max_parameters: null
