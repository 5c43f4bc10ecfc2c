# The built-in corpus: 2M words of State of the Union addresses.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.data.named.sotu
