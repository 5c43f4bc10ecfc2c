"""N-best rescoring on LibriSpeech: Table 3 of Wang and Vergyri (2006), and our other models."""
