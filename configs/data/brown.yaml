# The Brown corpus with its tags: three documents in four to train on.
_target_: clustlm.corpus.named.brown
