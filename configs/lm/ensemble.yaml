# A strong mixture: many class, hierarchical and skipping n-grams, with caches.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.ensemble.ensemble_model
smoothing: modified_kneser_ney
order: 5
parts:
- hierarchical
- classes
- skips
- word_caches
- class_caches
gated: true
components: {}
