"""The compiled look-up: a back end on the CPU that scores a model from its saved kind and fields.

`lookup.py` is the way in. Nothing here imports torch or the models, so a saved file can be scored
without either. The tensor code in `lm/` defines the probabilities, and this only finds them faster.
"""
