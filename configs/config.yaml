# Each key is described in docs/config.md.
defaults:
  - _self_
  - data: sotu
  - clusterer: exchange
  - lm: class_word
  - adaptation: none
  - evaluation: perplexity
  - optional pairing: ${clusterer}_${lm}  # defaults for one clusterer under one model
  - override hydra/help: clustlm

# Written from clustlm/methods/ by `python -m docs.config_reference`, down to `hydra`.
data:
  vocabulary: open
  max_words: null
  min_count: 1
  lowercase: false
  tagger: none
  retag: false
  tag_ending: 0

device: auto
jobs_per_gpu: auto
memory: null
seed: 0
export: []
arpa:
  max_ngrams: null
  prune: null
  order: null
  classic: false
  classes: false
pack:
  size: null
sphinx:
  dictionary: null
counts:
  order: 2
shards:
  folder: null
  order: 3
  executor: slurm
  parallel: null
  partition: null
  account: null
  qos: null
  array_size: 1000
  timeout_min: 60
  mem_gb: 8
refit: false
resume: false
cache: null
plots: null
label: main
compare: {}

hydra:
  job:
    name: clustlm
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${sweep:name}
    subdir: ${sweep:job}
  callbacks:
    plan_sweep:
      _target_: clustlm.pipeline.sweep_plan.PlanSweep
  job_logging:
    formatters:
      plain:
        format: "clustlm: %(message)s"
    handlers:
      console:
        formatter: plain
        stream: ext://sys.stderr
        level: WARNING
      file:
        encoding: utf-8
