# Manual classes, several a word, from a file.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.formats.lexicon.lexicon_classes
harden: true
path: ???
