stages:
  dataset:
    desc: Sample or read loads, and label them
    cmd: scopf run dataset
    deps:
      - data/inputs
      - flows/dataset.py
      - grid
      - solvers
      - tasks/dataset.py
      - tasks/dataset_summary.py
      - tasks/history.py
      - tasks/indexing.py
      - tasks/labelling.py
      - tasks/markdown.py
      - tasks/planning.py
      - tasks/sampling.py
      - tasks/settings.py
      - tasks/shards.py
    params:
      - grid
      - solver
      - dataset
    outs:
      - data/dataset
  train:
    desc: Train the models
    cmd: scopf run train
    deps:
      - data/dataset
      - flows/train.py
      - grid
      - models
      - tasks/dataset.py
      - tasks/markdown.py
      - tasks/shards.py
      - tasks/training.py
    params:
      - train
    outs:
      - data/models
      - data/model
  evaluate:
    desc: Compare the models with the exact solve on the test split
    cmd: scopf run evaluate
    deps:
      - data/dataset
      - data/models
      - data/model
      - flows/evaluate.py
      - grid
      - models/job_folder.py
      - models/predictor.py
      - models/settings.py
      - solvers
      - tasks/dataset.py
      - tasks/evaluation.py
      - tasks/evaluation_plan.py
      - tasks/evaluation_results.py
      - tasks/evaluation_settings.py
      - tasks/markdown.py
      - tasks/report.py
      - tasks/report_figures.py
      - tasks/report_predictions.py
      - tasks/report_recovery.py
      - tasks/report_table.py
      - tasks/shards.py
      - tasks/training.py
    params:
      - solver
      - evaluate
    outs:
      - data/reports
metrics:
  - data/dataset/metrics.json
  - data/reports/metrics.json
plots:
  - data/reports/predictions.png
  - data/reports/bounds.png
