"""What is asked of a method, and what it returns for the checks to read."""

from .decomposition import Decomposition, Status
from .goal import Goal, Residual
from .selection import Constraints, Selection

__all__ = ["Constraints", "Decomposition", "Goal", "Residual", "Selection", "Status"]
