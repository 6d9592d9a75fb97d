"""Polling, the usual alternative to random access."""

from collections.abc import Mapping
from typing import Any, ClassVar

from baselines._baseline import Parameter
from baselines._paper import ConstantThreshold


class Poll(ConstantThreshold):
    """GOIA without contention: the network gives every push RE to one UE, so K = P.

    Args:
        theta: the threshold θ, from 0 to 1, or "best". A polled UE pushes when its V is above it.
        polling: who is polled, "oldest" or for a field "gain". By default, the scenario's rule.
    """

    name = "poll"
    _switches: ClassVar[tuple[str, ...]] = ("polling",)

    def __init__(self, theta: Parameter = 0.0, polling: str | None = None) -> None:
        super().__init__(theta)
        if polling is not None:
            self._asked["polling"] = self._read("polling", polling)

    def _protocol_on(self, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        switched = {name: value for name, value in self._asked.items() if name in self._switches}
        return {"polled_res": fields["push_slots"] * fields["num_rbs"], **switched}
