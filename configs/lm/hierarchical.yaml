# Wang and Vergyri (2006): back off through a tree of classes.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.hierarchical.hierarchical_model
smoothing: modified_kneser_ney
order: 3
tune: true
form: backoff
min_count: null
min_word_count: 1
levels: 5
