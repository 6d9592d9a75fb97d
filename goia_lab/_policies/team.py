"""The contenders of `Seeds`, which stand in one row of a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from goia_env import Models, Scenario
from goia_lab._policies.contender import Contender, make_contender
from goia_lab._policies.loading import LoadedPolicy
from goia_lab._policies.seeds import Seeds, notes_on_seeds


@dataclasses.dataclass(frozen=True)
class Team:
    """It answers as a `Contender` does, with what its members have in common."""

    label: str
    members: tuple[Contender, ...]
    notes: tuple[str, ...]

    @property
    def env_id(self) -> str:
        return " ".join(dict.fromkeys(each.env_id for each in self.members))

    @property
    def scenario(self) -> Scenario:
        return self.members[0].scenario

    @property
    def models(self) -> Models:
        return self.members[0].models

    @property
    def parameters(self) -> dict[str, float]:
        return _shared([each.parameters for each in self.members])

    @property
    def protocol(self) -> dict[str, Any]:
        return _shared([each.protocol for each in self.members])

    def tuned(self, seed: int) -> Team:
        return dataclasses.replace(self, members=tuple(each.tuned(seed) for each in self.members))


# What one row of a table is about.
Side: TypeAlias = Contender | Team


def make_side(entry: LoadedPolicy, scenario: Scenario) -> Side:
    """As `make_contender`, for `Seeds` too."""
    if not isinstance(entry.policy, Seeds):
        return make_contender(entry, scenario)
    members = tuple(make_contender(each, scenario) for each in entry.seeds)
    loaded = [(each.label, each.policy) for each in entry.seeds]
    notes = *notes_on_seeds(entry.label, entry.policy, loaded), *_merged(entry.label, members)
    return Team(entry.label, members, tuple(dict.fromkeys(notes)))


def members_of(side: Side) -> tuple[Contender, ...]:
    return side.members if isinstance(side, Team) else (side,)


def _merged(label: str, members: Sequence[Contender]) -> Iterator[str]:
    """The members' notes. One that holds for all of them is said once, of the team."""

    def of_team(member: Contender, note: str) -> str:
        return label + note.removeprefix(member.label) if note.startswith(member.label) else note

    renamed = [{of_team(member, note) for note in member.notes} for member in members]
    for member in members:
        for note in member.notes:
            is_common = all(of_team(member, note) in each for each in renamed)
            yield of_team(member, note) if is_common else note


def _shared(mappings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return dict(item for item in mappings[0].items() if all(item in m.items() for m in mappings))
