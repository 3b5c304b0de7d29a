# As case1888-varied, with every branch outage too. Only validation and test instances are solved.
grid: {case: case1888_rte, outages: all, soft: true}
solver: {node_limit: 0}
dataset: {sampler: varied, start: 0.7, end: 0.9, noise: 0.1, regional_spread: 0.03, instances: 320,
  label_training: false}
train: {models: [priced], batch_size: 32, market_steps: 300}
evaluate: {descent_instances: 20, exact_instances: 20, nearest_instances: 0, exact_time_limit: 10, shard_size: 64}
