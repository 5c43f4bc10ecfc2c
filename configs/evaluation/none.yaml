# No evaluation.
_target_: null
