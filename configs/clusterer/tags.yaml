_target_: clustlm.clustering.tags.tag_classes
harden: false
