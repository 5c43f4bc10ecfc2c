_target_: clustlm.corpus.named.brown
