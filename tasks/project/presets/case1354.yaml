# For two cores. Labels get an effort budget, and store the gap that it proved.
grid: {case: case1354_pegase}
solver: {node_limit: 200}
dataset: {instances: 2000, start: 0.82, end: 1.0}
train: {models: [baseline, ccga, projected], batch_size: 32, rounds: 3}
evaluate: {nearest_instances: 50, exact_time_limit: 30, recovery_time_limit: 5}
