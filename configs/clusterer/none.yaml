# No classes.
_target_: null
