_target_: clustlm.corpus.named.ptb
