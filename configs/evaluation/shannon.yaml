# Smaïli et al. (1999), Table 1: the Shannon game.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.evaluation.shannon.evaluate_shannon
sentences: 10000
candidates: 5000
