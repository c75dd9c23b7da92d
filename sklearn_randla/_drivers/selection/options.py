"""The user's choices for a selection, and what the constraints mean for its goal."""

from dataclasses import dataclass, field, replace
from numbers import Integral

from ..._methods.hqrrp import Blocks
from ..._methods.rbrp import BlockPivoting
from ..._results import Constraints, Goal
from ..problem import Request


@dataclass(frozen=True)
class SelectionOptions:
    pivoting: str = "random"  # or "greedy", for RBRP; "sketch" for HQRRP
    block_size: int | None = None
    n_oversamples: int = 0
    filter_tol: float | None = None
    constraints: Constraints = field(default_factory=Constraints)
    axis: str = "features"

    @property
    def further_candidates(self) -> int:
        """How many more rows RBRP draws for its greedy choice."""
        return 0 if self.pivoting == "sketch" else int(self.n_oversamples)

    @property
    def rbrp_blocks(self) -> BlockPivoting:
        return BlockPivoting(self.block_size, self.pivoting, self.filter_tol)

    def hqrrp_blocks(self, shape: tuple[int, int], goal: Goal) -> Blocks:
        return Blocks.of(shape, goal, self.block_size, int(self.n_oversamples))

    def constrained(self, goal: Goal, request: Request, shape: tuple[int, int]) -> Goal:
        """The goal for a choice that keeps to the constraints, unless the rank contradicts them."""
        constraints, axis = self.constraints, self.axis
        if not constraints:
            return goal
        included, excluded = len(constraints.included), len(constraints.excluded)
        allowed, is_given = shape[axis == "features"] - excluded, isinstance(request.rank, Integral)
        name, most = (
            (request.name, goal.rank) if is_given else ("min(n_samples, n_features)", min(shape))
        )
        if included > most:
            raise ValueError(f"include holds {included} {axis}, which is more than {name}={most}.")
        if is_given and most > allowed:
            raise ValueError(
                f"{name}={most} is more than the {allowed} {axis} that exclude leaves."
            )
        return replace(
            goal,
            rank=min(max(goal.rank, included), allowed),
            is_capped=goal.is_capped and goal.rank < allowed,
            least_rank=max(included, 1),
            has_exclusions=excluded > 0,
        )
