"""Plays the held-out episodes, and collects the totals of every metric."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from goia_env import base_seed
from goia_env._internal import Totals, play_episodes
from goia_lab._policies.seed_group import PolicyOrGroup, members_of
from goia_lab._policies.tested_policy import PolicyUnderTest, is_built_in
from goia_lab._report.notes import clipping_notes
from goia_lab._report.statistics import estimates


class Played(NamedTuple):
    """A policy after an evaluation, with its per-episode metric sums for each training seed."""

    tested: PolicyOrGroup
    totals: Sequence[Totals]

    def metrics(self) -> dict[str, Any]:
        """Return each metric's estimate under `NAME`, and its 95% interval under `NAME_ci95`."""
        return estimates(*self.totals)

    def clipped(self) -> float:
        """Return the share of the actions that lay outside the action space."""
        members = members_of(self.tested)
        return sum(each.clipping.share for each in members) / len(members)


def play(tested: PolicyOrGroup, episodes: int, seed: int, **options: Any) -> Played:
    """Tune any parameters given as "best", play held-out episodes, and return the metric sums.

    `options` go to `play_episodes`.
    """
    tested = tested.tuned(seed)
    played = Played(tested, [_totals(each, episodes, seed, options) for each in members_of(tested)])
    clipping_notes(tested.label, tested.env_id, [played.clipped()])  # which refuses too many
    return played


def _totals(one: PolicyUnderTest, episodes: int, seed: int, options: dict[str, Any]) -> Totals:
    """Play one policy's held-out episodes, and return each metric's sums by episode."""
    policy = one.policy if is_built_in(one.policy) else one  # a user's actions are checked
    first = base_seed("evaluation", seed)
    with one.named_in_errors():
        return play_episodes(
            policy, one.scenario, one.env_id, first, episodes, models=one.models, **options
        )
