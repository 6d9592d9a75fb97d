"""Playing the held-out episodes, and all that is learned from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from goia_env import base_seed
from goia_env._internal import Totals, play_episodes
from goia_lab._policies.seed_group import PolicyOrGroup, members_of
from goia_lab._policies.tested_policy import PolicyUnderTest, is_built_in
from goia_lab._report.statistics import estimates
from goia_lab._report.warnings import diluted_metrics, metric_warnings


class Played(NamedTuple):
    """A tested, with "best" worked out, and the totals of each of its members."""

    tested: PolicyOrGroup
    totals: Sequence[Totals]

    def metrics(self) -> dict[str, Any]:
        return estimates(*self.totals)

    def warnings(self) -> dict[str, list[str]]:
        scenario = self.tested.scenario
        found = metric_warnings(self.totals, scenario.frames_per_episode)
        return found | diluted_metrics(self.totals[0], scenario)

    def clipped(self) -> float:
        """The share of the actions that lay outside their space."""
        members = members_of(self.tested)
        return sum(each.clipping.share for each in members) / len(members)

    def search_notes(self) -> list[str]:
        notes = (note for each in members_of(self.tested) for note in each.search_notes)
        return list(dict.fromkeys(notes))


def play(tested: PolicyOrGroup, episodes: int, seed: int, **options: Any) -> Played:
    """`options` are those of `play_episodes`."""
    tested = tested.tuned(seed)
    return Played(tested, [_totals(each, episodes, seed, options) for each in members_of(tested)])


def _totals(one: PolicyUnderTest, episodes: int, seed: int, options: dict[str, Any]) -> Totals:
    policy = one.policy if is_built_in(one.policy) else one  # a user's actions are checked
    first = base_seed("evaluation", seed)
    with one.blamed():
        return play_episodes(
            policy, one.scenario, one.env_id, first, episodes, models=one.models, **options
        )
