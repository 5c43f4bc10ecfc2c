# Any models under names of your choice, with weights from EM on the held-out text.
# Written from clustlm/methods/ by `python -m docs.config_reference`.
_target_: clustlm.lm.models.mixture.mixture_model
components: {}
