"""What a reader must know before acting on a ranking's first row."""

from water_bench.leaderboard.records import Board, Row
from water_envs import Limit, Plant
from water_envs.core.trace.step import coefficients


def verdict(board: Board) -> list[str]:
    return _on_the_limits(board)


def _on_the_limits(board: Board) -> list[str]:
    """Say if the first row leaves the limits in episodes in which a safer row keeps them."""
    first, *others = [row for row in board.rows if row.rank] or [None]
    if first is None:
        return []
    left = _episodes_outside(board, first)
    kept = {
        row.policy: len(left - _episodes_outside(board, row))
        for row in others
        if (row.violation or 0) < (first.violation or 0)
    }
    if not any(kept.values()):
        return []
    safer = max(kept, key=kept.__getitem__)
    weights = dict.fromkeys(_weight_of(limit, board.plant) for limit in board.plant.limits)
    return [
        f"{first.policy} is first, but in {kept[safer]:,} of {len(board.seeds):,} episodes it "
        f"leaves the limits where {safer} keeps them. If the limits matter more than the cost "
        f"says, raise {' or '.join(weights) or 'the weight on the violation in the step'}."
    ]


def _episodes_outside(board: Board, row: Row) -> set[int]:
    """The seeds of the episodes in which any of a row's training seeds left the limits."""
    runs = board.runs[row.policy]
    return {s for s in board.seeds if any(run.episodes[s].result.violating_steps for run in runs)}


def _weight_of(limit: Limit, plant: Plant) -> str:
    """The parameter that raises a limit's penalty, which may do so through a coefficient."""
    nominal, weight = plant.parameters.as_dict(), limit.weight
    if not isinstance(weight, str):
        return f"the weight of the Limit on {limit.signal} (now {weight:g})"
    now = coefficients(plant)[weight]
    names = [weight] if weight in nominal else [name for name in nominal if "weight" in name]
    for name in names:
        if coefficients(plant, {name: 2 * nominal[name] + 1})[weight] > now:
            return f"{name} (now {nominal[name]:g})"
    return f"the coefficient {weight} (now {now:g})"
