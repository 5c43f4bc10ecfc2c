# Manual classes from a file, in which a word may have several.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.clustering.lexicon.lexicon_classes
harden: true
path: ???
