_target_: clustlm.lm.hierarchical.hierarchical_model
order: 3
smoothing: modified_kneser_ney
form: backoff
levels: 5
tune: true
