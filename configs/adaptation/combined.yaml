# Kneser and Peters (1997), Table 4, row 5: Eq. 5, the bigram cache and domain n-grams.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.adaptation.methods.adapt
method: combined
num_classes: 100
num_domains: 10
domain_order: 3
piece_length: null
decay: null
window: null
exponent: null
interval: 8
em_window: 400
em_steps: 10
all_rows: false
text: null
