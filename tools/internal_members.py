"""Members of public classes that serve the project's own modules, and are promised to nobody.

The API reference leaves them out, and a release does not freeze them.
"""

_HYDRAULIC_PARTS = "Demand FlowPump Junction Pipe PressurePump Reservoir Tank Valve"
_INTERNAL = {
    "Baseline": "check suits",
    "Dataset": "draw drift forecasts is_split only pinned sites starts train_length varied",
    "Controller SafetyFilter": "made_as memory_version",
    "Draws": "unread",
    "Limit": "sides",
    "Plant": "check_step definition extrapolates in_brief margin_signals parameters_from "
    "remarks with_defaults",
    "Model FeedbackLaw": "stored",
    "Record": "bridged complete_rows delayed pieces unbroken_steps usual_step",
    "ActionRepeat DiscreteLevels IncrementalAction ObservationFeatures": "rule_class",
    _HYDRAULIC_PARTS: "one_way optional ranges setting",
}


def is_internal(path: str) -> bool:
    """Whether a member, named as in "Dataset.only", is private."""
    owner, _, member = path.partition(".")
    return member.startswith("_") or any(
        owner in owners.split() and member in members.split()
        for owners, members in _INTERNAL.items()
    )
