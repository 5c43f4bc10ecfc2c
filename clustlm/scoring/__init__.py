"""Scoring outside a corpus: the compiled look-up, state machines for decoders, and sampling."""
