# The built-in corpus: 2M words of State of the Union addresses.
_target_: clustlm.corpus.named.sotu
