# No model: classes only.
_target_: null
