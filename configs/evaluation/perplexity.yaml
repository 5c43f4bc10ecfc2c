# The perplexity of the model and of its parts.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.evaluation.perplexity.evaluate_perplexity
