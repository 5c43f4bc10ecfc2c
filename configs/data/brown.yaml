# The Brown corpus with its tags: three documents in four to train on.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.named.brown
