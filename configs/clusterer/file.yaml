# Classes from a file, ours or another tool's.
_target_: clustlm.formats.classes.read_classes
path: ???
