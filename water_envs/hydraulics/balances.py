"""Linear balances at nodes, which give both the pressures and the chlorine."""

from dataclasses import dataclass, field

from water_envs.plant.signals import Scalar


@dataclass
class Balance:
    """One node's equation: source − anchor·x + Σ weight·(neighbour's x − x) = 0."""

    source: Scalar = 0.0
    anchor: Scalar = 0.0
    weights: dict[str, Scalar] = field(default_factory=dict)

    def pull_to_value(self, value: Scalar, weight: Scalar) -> None:
        self.source = self.source + weight * value
        self.anchor = self.anchor + weight

    def pull_to_node(self, node: str, weight: Scalar) -> None:
        self.weights[node] = self.weights.get(node, 0.0) + weight


def solve_balances(balances: dict[str, Balance]) -> dict[str, Scalar]:
    """Eliminate nodes, the least connected first, using up `balances`.

    Each pivot is a sum of weights that are not negative (Grassmann, Taksar and Heyman's form of
    Gaussian elimination), so the order can be chosen without knowing any value. CasADi's own
    symbolic solve uses QR factors, which take several times the operations.
    """
    eliminated = []
    while balances:
        node = min(balances, key=lambda name: len(balances[name].weights))
        own = balances.pop(node)
        pivot = sum(own.weights.values(), own.anchor)
        eliminated.append((node, own, pivot))
        for name, other in balances.items():
            if node in other.weights:
                share = other.weights.pop(node) / pivot
                other.source = other.source + share * own.source
                other.anchor = other.anchor + share * own.anchor
                for neighbour, weight in own.weights.items():
                    if neighbour != name:
                        other.pull_to_node(neighbour, share * weight)
    values: dict[str, Scalar] = {}
    for node, own, pivot in reversed(eliminated):
        pulls = (weight * values[neighbour] for neighbour, weight in own.weights.items())
        values[node] = sum(pulls, own.source) / pivot
    return values
