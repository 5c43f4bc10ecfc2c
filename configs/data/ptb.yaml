# Mikolov's Penn Treebank text. It needs the extra `ptb`.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.named.ptb
