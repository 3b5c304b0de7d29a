"""From a user's tables to the conditions of each instance that they share."""

from grid.condition_tables.reading import read_conditions
from grid.condition_tables.table import ConditionTable

__all__ = ["ConditionTable", "read_conditions"]
