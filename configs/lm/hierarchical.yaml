# Wang and Vergyri (2006): back off through a tree of classes.
_target_: clustlm.lm.hierarchical.hierarchical_model
order: 3
smoothing: modified_kneser_ney
form: backoff
levels: 5
tune: true
