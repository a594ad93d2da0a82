"""What cohorts cost against the undivided scheme, in words and as JSON."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from baseband.cli.console import say, say_table
from baseband.scheme.cost import Cost, network_cost
from baseband.scheme.network import Network
from baseband.scheme.strategy import Strategy


def cost_document(cost: Cost) -> dict[str, Any]:
    ndt = {"uplink": str(cost.uplink), "downlink": str(cost.downlink)}
    return {"subpackets": cost.subpackets, "stages": cost.stages, "ndt": ndt}


def cohort_facts(network: Network, strategy: Strategy) -> dict[str, Any]:
    """The JSON fields that cohorts add."""
    if not network.cohort:
        return {}
    sizes = [
        {"users": each.users, "t": str(each.cache), "count": count}
        | cost_document(network_cost(each, strategy))
        for each, count in network.cohorts.items()
    ]
    undivided = network_cost(network, strategy, undivided=True)
    return {"cohorts": sizes, "undivided": cost_document(undivided)}


def say_cohort_cost(network: Network, strategy: Strategy) -> None:
    if not network.cohort:
        return
    costs = {
        "In cohorts": network_cost(network, strategy),
        "Undivided": network_cost(network, strategy, undivided=True),
    }
    say()
    say_table(
        ("", "Subpackets a file", "Stages", "NDT up", "NDT down"),
        (
            (name, brief(c.subpackets), brief(c.stages), brief(c.uplink), brief(c.downlink))
            for name, c in costs.items()
        ),
    )


def brief(number: int | Fraction) -> str:
    """For a table.

    >>> brief(945), brief(2**400), brief(Fraction(80, 23))
    ('945', '2.58e+120', '3.478')
    """
    if isinstance(number, Fraction):
        return f"{float(number):.4g}"
    return f"{number:,}" if number < 10**9 else f"{Decimal(number):.2e}"
