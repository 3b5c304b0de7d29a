# For two cores, with regional factors and 10% noise on each bus.
grid: {case: case118_ieee, gamma: 0.1}
solver: {node_limit: 200}
dataset: {sampler: wide, instances: 3000, start: 0.7, end: 0.88, noise: 0.1}
train: {models: [baseline, ccga, projected]}
