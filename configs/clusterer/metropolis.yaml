# Smaïli et al. (1999): simulated annealing. The numbers are those of its Section 5.
_target_: clustlm.clustering.metropolis.search.metropolis
num_classes: 200
# 1. Initial temperature. The paper's is 0.3; null calibrates it to start_rate.
temperature: null
start_rate: 0.8
# 2. Initial classes: random, or manual ones (tags, hardened, or a file).
start: random
# 3. Perturbation: a random word, of those seen this often, to a random other class.
min_count: 1
# 4. Equilibrium: count, or rate.
equilibrium: count
proposals: 100
equilibrium_rate: 0.1
# 5. Geometric cooling.
cooling: 0.85
# 6. Stop.
stop_rate: 0.01
# 7. The energy is the training perplexity. These say how its changes are worked out.
batch_size: null
engine: auto
