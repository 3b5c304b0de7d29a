"""The report's tables on the problem, its labels and the raw predictions."""

from itertools import pairwise
from typing import Any

import numpy as np

from solvers.reference.extensive import instance_size
from tasks.evaluation.results import SEED_TITLES, Results
from tasks.evaluation.table import Table, interval, quantile, show
from tasks.training.process import summary_columns

_RANGES_MW = (10, 50, 100, 250, 500, 1000, 2000, 5000)


def size_table(results: Results) -> Table:
    problem = results.plan.dataset.problem
    case, size = problem.case, instance_size(problem)
    counts = {
        "generators": case.units,
        "branches": case.branches,
        "buses": case.buses,
        "generator outages": len(problem.gen_outages),
        "branch outages": len(problem.branch_outages),
        "variables": size.variables,
        "binaries": size.binaries,
        "constraints": size.constraints,
    }
    row = {"case": case.name} | {name: int(count) for name, count in counts.items()}
    note = "One instance of the extensive MILP, before any presolve."
    return Table("instance_size", "Instance size", note, [row])


def label_table(results: Results) -> Table:
    dataset = results.plan.dataset
    gaps = 100 * dataset.gaps
    shares = {"min": 0.0, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95, "max": 1.0}
    row = {"labels with a bound": len(gaps)} | {k: quantile(gaps, q) for k, q in shares.items()}
    counts = ", ".join(f"{count:,} {status}" for status, count in dataset.counts.items() if count)
    note = f"The gap that the solver proved for each label. Instances in the dataset: {counts}."
    return Table("label_gaps", "Proven gaps of the labels (%)", note, [row])


def training_table(results: Results) -> Table:
    columns = summary_columns(results.plan.predictors)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    note = (
        "Loss is the mean Euclidean distance to the label. "
        "Outages are rows of the case file's gen and branch tables."
    )
    return Table("training", "Training summary", note, rows)


def error_table(results: Results) -> Table:
    labels = results.plan.test.dispatch_mw
    rows = []
    for seed, predicted in results.predictions.items():
        errors = np.abs(predicted["dispatch_mw"] - labels)
        row: dict[str, Any] = {"seed": SEED_TITLES[seed], "n": len(labels)}
        for low, high in pairwise(_RANGES_MW):
            inside = (labels >= low) & (labels < high)
            relative = 100 * errors[inside] / labels[inside]
            row[f"{low}-{high} MW"] = float(relative.mean()) if inside.any() else None
        rows.append(row | {"all (MW)": float(errors.mean())})
    note = "By the label's output. The last column is the mean error of all units, in MW."
    return Table("prediction_error", "Mean absolute prediction error (%)", note, rows)


def violation_table(results: Results) -> Table:
    rows = [
        {"seed": SEED_TITLES[seed], "n": len(predicted["imbalance"])}
        | interval(100 * predicted["imbalance"], "balance ")
        | interval(100 * predicted["relative_overload"], "RLV ")
        | {"RLV mean": float(100 * predicted["relative_overload"].mean())}
        for seed, predicted in results.predictions.items()
    ]
    note = (
        "Before recovery. Balance is the mismatch over the total load. RLV is the largest line "
        f"overload in any state, over that line's limit. {line_violation_verdict(results)}"
    )
    return Table("violations", "Violations of the predictions (%)", note.strip(), rows)


def line_violation_verdict(results: Results) -> str:
    """Whether the paper's claim for CCGA-DNN holds here; empty unless both models were trained."""
    if not {"baseline", "ccga"} <= results.predictions.keys():
        return ""
    ccga, baseline = (results.predictions[name] for name in ("ccga", "baseline"))
    if np.array_equal(ccga["dispatch_mw"], baseline["dispatch_mw"]):
        return (
            "CCGA-DNN's line violations are not lower than the baseline's: its training ended "
            "after the first round, so the two models are the same."
        )
    ours, theirs = (100 * model["relative_overload"] for model in (ccga, baseline))
    medians, means = ((float(f(ours)), float(f(theirs))) for f in (np.median, np.mean))
    if means[0] < means[1] and medians[0] <= medians[1]:
        verdict = "lower than the baseline's, as in the paper"
    elif means[0] < means[1] or medians[0] < medians[1]:
        verdict = "not clearly lower than the baseline's"
    else:
        verdict = "not lower than the baseline's"
    return (
        f"CCGA-DNN's line violations are {verdict}: median RLV {show(medians[0])}% against "
        f"{show(medians[1])}%, mean {show(means[0])}% against {show(means[1])}%."
    )
