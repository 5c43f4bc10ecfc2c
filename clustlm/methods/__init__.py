"""The table of methods, filed by step, and `build`. Nothing here imports torch or Hydra."""

from clustlm.methods import adaptations, clusterers, data, evaluations, exports, models

__all__ = ["adaptations", "clusterers", "data", "evaluations", "exports", "models"]
