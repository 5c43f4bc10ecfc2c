# Manual classes, several a word, from a file.
_target_: clustlm.formats.lexicon.lexicon_classes
path: ???
harden: true
