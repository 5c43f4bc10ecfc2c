"""Adding words and phrases to a trained model: in its slots, or by analogy with known words."""
