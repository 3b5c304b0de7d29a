"""What a dataset holds, as metrics and as Markdown."""

from typing import Any

import numpy as np

from tasks.dataset.folder import Dataset
from tasks.markdown import markdown_table

_LISTED = 20


def dataset_metrics(dataset: Dataset) -> dict[str, float]:
    seconds = dataset.index["seconds"].to_numpy()
    metrics = {
        "instances": dataset.index.num_rows,
        **dataset.counts,
        **dataset.metadata["splits"],
        "seconds_median": float(np.median(seconds)),
        "seconds_total": float(seconds.sum()),
    }
    if len(gaps := dataset.gaps):
        for name, share in (("median", 0.5), ("p95", 0.95), ("max", 1.0)):
            metrics[f"gap_pct_{name}"] = 100 * float(np.quantile(gaps, share))
    return metrics


def summary_columns(dataset: Dataset) -> dict[str, list[Any]]:
    metrics, loads = dataset_metrics(dataset), dataset.index["load_mw"].to_numpy()
    rows = {
        "instances": f"{metrics['instances']:,}",
        "total load (MW)": f"{loads.min():,.0f} to {loads.max():,.0f}",
        "optimal (gap proven)": f"{metrics['optimal']:,}",
        "secure (gap not proven)": f"{metrics['secure']:,}",
        "infeasible": f"{metrics['infeasible']:,}",
        "unknown (out of time)": f"{metrics['unknown']:,}",
        "insecure": f"{metrics['insecure']:,}",
        "train / validation / test": " / ".join(map(str, dataset.metadata["splits"].values())),
        "median seconds per label": f"{metrics['seconds_median']:.3g}",
    }
    if "gap_pct_max" in metrics:
        gaps = (f"{metrics[f'gap_pct_{name}']:.3f}" for name in ("median", "p95", "max"))
        rows["proven gap (%): median / 95th / worst"] = " / ".join(gaps)
    return {"quantity": list(rows), "value": list(rows.values())}


def rejected_columns(dataset: Dataset) -> dict[str, list[Any]]:
    """The history's own dispatches that the checker refused, worst first."""
    index = dataset.index
    given = index["source"].to_numpy() == "history"
    rows = index.filter(given & (index["status"].to_numpy() == "insecure"))
    rows = rows.sort_by([("max_violation_mw", "descending")])
    name = "id" if "id" in index.column_names else "instance"
    ids = [str(value) for value in rows[name].to_pylist()]
    return {name: ids, "worst breach": rows["note"].to_pylist()}


def summary_markdown(dataset: Dataset) -> str:
    text = f"# Dataset\n\n{markdown_table(summary_columns(dataset))}\n"
    rejected = rejected_columns(dataset)
    if count := len(rejected["worst breach"]):
        worst = {header: values[:_LISTED] for header, values in rejected.items()}
        text += (
            f"\n{count} of the history's dispatches are insecure and were left out. "
            f"index.parquet lists them all; the worst:\n\n{markdown_table(worst)}\n"
        )
    return text
