# Mikolov's Penn Treebank text. It needs the extra `ptb`.
_target_: clustlm.corpus.named.ptb
