# The perplexity of the model and of its parts.
_target_: clustlm.evaluation.perplexity.evaluate_perplexity
