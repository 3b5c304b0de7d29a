# For two cores, with regional factors and 10% noise on each bus.
grid: {case: case1354_pegase}
solver: {node_limit: 200}
dataset: {sampler: wide, instances: 2000, start: 0.82, end: 0.98, noise: 0.1, regional_spread: 0.03}
train: {models: [baseline, ccga, projected], batch_size: 32, rounds: 3}
evaluate: {nearest_instances: 50, exact_time_limit: 30, recovery_time_limit: 5}
