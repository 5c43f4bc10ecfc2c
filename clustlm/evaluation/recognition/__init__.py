"""N-best lists: rescoring, ROVER, and word error rates."""
