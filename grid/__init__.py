"""Grid data and physics: readers, the DC network, primary response and the checker."""
