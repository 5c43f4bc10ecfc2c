"""Scoring outside a corpus: state machines for decoders, and sampling."""
