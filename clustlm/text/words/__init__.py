"""Cutting raw text into sentences, words, slots and subword pieces."""
