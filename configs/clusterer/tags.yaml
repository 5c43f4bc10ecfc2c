# The tags as classes.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.tags.tag_classes
harden: false
