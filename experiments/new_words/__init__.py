"""New words without retraining."""
