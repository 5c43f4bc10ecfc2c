"""N-best lists as JSON Lines, and as SRILM and Kaldi write them. `files.py` tells them apart."""
