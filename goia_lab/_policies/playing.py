"""Playing the held-out episodes, and all that is learned from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from goia_env import base_seed
from goia_env._internal import Totals, play_episodes
from goia_lab._policies.contender import Contender, is_built_in
from goia_lab._policies.team import Side, members_of
from goia_lab._report.cautions import diluted_figures, figure_cautions
from goia_lab._report.statistics import estimates


class Played(NamedTuple):
    """A side, with "best" worked out, and the totals of each of its members."""

    side: Side
    totals: Sequence[Totals]

    def figures(self) -> dict[str, Any]:
        return estimates(*self.totals)

    def cautions(self) -> dict[str, list[str]]:
        scenario = self.side.scenario
        found = figure_cautions(self.totals, scenario.frames_per_episode)
        return found | diluted_figures(self.totals[0], scenario)

    def clipped(self) -> float:
        """The share of the actions that lay outside their space."""
        members = members_of(self.side)
        return sum(each.clipping.share for each in members) / len(members)

    def search_notes(self) -> list[str]:
        notes = (note for each in members_of(self.side) for note in each.search_notes)
        return list(dict.fromkeys(notes))


def play(side: Side, episodes: int, seed: int, **options: Any) -> Played:
    """`options` are those of `play_episodes`."""
    side = side.tuned(seed)
    return Played(side, [_totals(each, episodes, seed, options) for each in members_of(side)])


def _totals(one: Contender, episodes: int, seed: int, options: dict[str, Any]) -> Totals:
    policy = one.policy if is_built_in(one.policy) else one  # a user's actions are checked
    first = base_seed("evaluation", seed)
    with one.blamed():
        return play_episodes(
            policy, one.scenario, one.env_id, first, episodes, models=one.models, **options
        )
