"""KenLM's binary files: their layout, and the models in a trie and in probing hash tables."""
