# Yuan: bottom-up merging of the words whose mutual information with their neighbours is most alike.
_target_: clustlm.clustering.merging.similarity.similarity_classes
num_classes: 350
threshold: null
max_words: null
side: both
