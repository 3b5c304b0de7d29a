# The paper's sweep: steps of 0.002% from 82% of the load to the edge of feasibility.
grid: {case: case118_ieee, gamma: 0.1}
dataset: {start: 0.82, step: 0.00002, end: auto}
train: {steps: 150000}
