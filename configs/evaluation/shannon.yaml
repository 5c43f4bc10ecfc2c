# Smaïli et al. (1999), Table 1.
_target_: clustlm.evaluation.shannon.evaluate_shannon
sentences: 10000
candidates: 5000
