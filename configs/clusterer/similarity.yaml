# Yuan: merges the words whose mutual information with their neighbours is most alike.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.merging.similarity.similarity_classes
num_classes: 350
threshold: null
max_words: null
side: both
context_words: null
min_pair_count: 2
