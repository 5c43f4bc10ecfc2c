# Any models under names of your choice, with weights from EM on the held-out text.
#   lm=mixture +lm@lm.components.ours=word +lm@lm.components.theirs=file \
#     lm.components.theirs.path=theirs.arpa
_target_: clustlm.lm.named_mixture.mixture_model
components: {}
