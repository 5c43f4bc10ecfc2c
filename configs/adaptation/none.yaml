# A static model.
_target_: null
