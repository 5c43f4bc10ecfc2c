# Classes from a file, ours or another tool's.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.opening.read_classes
path: ???
