_target_: clustlm.corpus.named.sotu
