from datetime import datetime
from pathlib import Path

import pytest

from grid.errors import InputWarning
from tasks.dataset.history import time_order


@pytest.mark.parametrize(
    "ids",
    [
        ["2025-03-01 10:00", "2024-12-31 23:00", "2025-03-01T09:00"],
        ["2025-10-26T02:15+01:00", "2025-10-26T02:30+02:00", "2025-10-26T02:45+02:00"],
        [datetime(2025, 3, 2), datetime(2025, 1, 1), datetime(2025, 3, 1)],
        ["10", "2", "9"],
        [10, 2, 9],
    ],
)
def test_rows_are_ordered_by_time_and_not_as_text(ids):
    assert time_order(Path("past.csv"), ids, 3).tolist() == [1, 2, 0]


def test_ambiguous_dates_keep_the_files_order_with_a_notice():
    with pytest.warns(InputWarning, match="order of the file"):
        assert time_order(Path("past.csv"), ["02.01.2025", "01.02.2025"], 2).tolist() == [0, 1]
