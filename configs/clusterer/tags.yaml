# The tags as classes.
_target_: clustlm.clustering.tags.tag_classes
harden: false
