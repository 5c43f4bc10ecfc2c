# A model made earlier: a run's folder, or any tool's ARPA file.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.opening.read_model
path: ???
classes: null
