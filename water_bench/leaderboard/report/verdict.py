"""What a reader must know before acting on a ranking's first row."""

from collections.abc import Iterator

from water_bench.leaderboard.records import RECORDED, Board, LogDoubts, Row
from water_bench.leaderboard.report import tables, wording
from water_bench.leaderboard.report.contests import contests
from water_bench.output.tables import cell
from water_envs import Limit, Plant
from water_envs.core.trace.step import coefficients

_NOTABLE_SHARE_OF_COST, _DECISIVE_SHARE_OF_GAP = 0.05, 0.5
_MOST_PARTS = 3


def verdict(board: Board, brief: bool = False) -> list[str]:
    """`brief` is for a list of several tracks, under a table that has the contests' figures."""
    notes = (_on_the_saving, _on_what_decides, _on_the_limits)
    return [text for note in notes for text in note(board, brief)]


def _on_what_decides(board: Board, brief: bool) -> Iterator[str]:
    """Say where one site or episode decides for the answer's contests, or for the best rival."""
    rivals = [row for row in board.ranked if row.comparison]
    notable = {each.policy for each in contests(board)}
    notable |= set() if brief else {row.policy for row in rivals[:1]}
    for row in rivals:
        if row.policy in notable and row.comparison and row.decided_by:
            parts = [f"{name} it is {wording.outcome(c)}" for name, c in row.decided_by.items()]
            named, more = ", and without ".join(parts[:_MOST_PARTS]), len(parts[_MOST_PARTS:])
            rest = f" {more} more would change it too." if more else ""
            figure = f" with {row.reference}, which is {wording.outcome(row.comparison)}"
            yield (
                f"One {'site or ' * bool(row.sites)}episode decides how {row.policy} compares"
                f"{'' if brief else figure}. Without {named}.{rest}"
            )


def _on_the_saving(board: Board, brief: bool) -> Iterator[str]:
    """What the best policy saves on the log or the plant's own rules, and any doubt of that."""
    ranked = {row.policy: row for row in board.ranked}
    doubts = board.log_doubts
    if (today := ranked.pop(tables.PRACTICE if doubts is None else RECORDED, None)) is None:
        return
    if (best := next(iter(ranked.values()), None)) is not None:
        outcome = wording.outcome(board.comparisons[best.policy, today.policy])
        in_brief = f"Against {today.policy}, {best.policy} is {outcome}."
        yield in_brief if brief else _saving(board, best, today)
    if doubts is not None:
        yield from _doubts(doubts, today.mean_cost or 0, (best or today).mean_cost or 0)


def _saving(board: Board, best: Row, today: Row) -> str:
    units = {name: f" {unit}" for name, unit in board.plant.metric_units.items() if unit != "-"}
    measures = ", ".join(
        f"{name.replace('_', ' ')} {' against '.join(map(_figure, pair))}{units.get(name, '')}"
        for name in tables.main_metrics(board)
        if None not in (pair := [row.metrics.get(name) for row in (best, today)])
    )
    return (
        f"In a mean episode, {best.policy} would have cost {cell(best.mean_cost)} against "
        f"{cell(today.mean_cost)} for {today.policy} "
        f"({wording.in_words(board.comparisons[best.policy, today.policy])})"
        f"{measures and f', with {measures}'}."
    )


def _figure(value: float | None) -> str:
    return cell(round(value or 0, 4) + 0.0)


def _doubts(doubts: LogDoubts, logged: float, best: float) -> Iterator[str]:
    notable, gap = _NOTABLE_SHARE_OF_COST * abs(logged), logged - best
    # Only a difference that favours the leader puts the verdict in doubt.
    favour = (logged - doubts.model_cost) * (1 if gap > 0 else -1)
    cause = None
    if doubts.misfits:
        cause = f"it does not follow the logged {', '.join(doubts.misfits)}"
    elif gap and favour > max(notable, _DECISIVE_SHARE_OF_GAP * abs(gap)):
        cause = f"the logged actions themselves cost {cell(doubts.model_cost)} on it"
    if cause:
        yield (
            f"The model differs too much from the log for the comparison with {RECORDED} to mean "
            f"much: {cause}. Check the plant's parameters, the units and the time zones."
        )
    if doubts.noise_cost > notable:
        rest = cell(float(f"{logged - min(doubts.noise_cost, abs(logged)):.2g}"))
        yield (
            f"The logged actions jitter. If that is sensor noise, and not moves that the plant "
            f"made, {RECORDED} cost about {rest} in place of {cell(logged)}."
        )


def _on_the_limits(board: Board, brief: bool) -> Iterator[str]:
    """Say if the first row leaves the limits in episodes in which a safer row keeps them."""
    if not (ranked := board.ranked):
        return
    first, *others = ranked
    left = _episodes_outside(board, first)
    kept = {
        row.policy: len(left - _episodes_outside(board, row))
        for row in others
        if (row.violation or 0) < (first.violation or 0)
    }
    if not any(kept.values()):
        return
    safer = max(kept, key=kept.__getitem__)
    found = (
        f"{first.policy} is first, but in {kept[safer]:,} of {len(board.seeds):,} episodes it "
        f"leaves the limits where {safer} keeps them."
    )
    weights = dict.fromkeys(_weight_of(limit, board.plant) for limit in board.plant.limits)
    remedy = " or ".join(weights) or "the weight on the violation in the step"
    yield (
        found if brief else f"{found} If the limits matter more than the cost says, raise {remedy}."
    )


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
