# The strongest model here: many class, hierarchical and skipping n-grams with caches, tuned by itself.
_target_: clustlm.adaptation.ensemble.ensemble_model
order: 5
smoothing: modified_kneser_ney
parts: [hierarchical, classes, skips, word_caches, class_caches]
gated: true
