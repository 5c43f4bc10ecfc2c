# No model: classes only.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: null
