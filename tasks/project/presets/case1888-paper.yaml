# The paper's sweep: steps of 0.002% from 82% of the load to the edge of feasibility.
grid: {case: case1888_rte}
solver: {time_limit: 600}
dataset: {start: 0.82, step: 0.00002, end: auto}
train: {steps: 150000, width: 256}
evaluate: {exact_time_limit: 600}
