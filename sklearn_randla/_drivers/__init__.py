"""What to run. The `__init__` of each wing (`svd`, `selection`, `sampling`) is its only door."""
