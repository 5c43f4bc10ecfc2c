"""New words and phrases for a trained model: filling its slots, and likening words to others."""
