# The whole pipeline in about a minute. It shows the parts; its model is no good.
grid: {case: case118_ieee, gamma: 0.1}
solver: {node_limit: 0}
dataset: {instances: 24, start: 0.82, end: 0.84, shard_size: 6}
train: {steps: 60, rounds: 2, width: 16}
evaluate: {instances: 4, shard_size: 2, exact_instances: 2, nearest_instances: 2}
