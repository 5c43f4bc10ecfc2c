# A sweep as a Slurm job array. Set hydra.launcher.partition, and gpus_per_node=1 for a GPU a job.
#   clustlm -m hydra/launcher=slurm clusterer.num_classes=100,200,400,800
defaults:
  - submitit_slurm

timeout_min: 60
cpus_per_task: 2
mem_gb: 8
