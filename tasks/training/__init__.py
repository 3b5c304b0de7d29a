"""Training as a stage: the job, its process and what it reports."""
