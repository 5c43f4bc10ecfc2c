# A sweep's jobs side by side on this machine: jobs_per_gpu on each GPU, or else one a core.
#   clustlm -m hydra/launcher=local clusterer.num_classes=100,200,400,800
defaults:
  - joblib

n_jobs: ${sweep:workers}
