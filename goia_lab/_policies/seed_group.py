"""The contenders of `Seeds`, which stand in one row of a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from goia_env import Models, Scenario
from goia_lab._policies.loading import LoadedPolicy
from goia_lab._policies.seeds import Seeds, notes_on_seeds
from goia_lab._policies.tested_policy import PolicyUnderTest, prepare_policy


@dataclasses.dataclass(frozen=True)
class SeedGroup:
    """It answers as a `PolicyUnderTest` does, with what its members have in common."""

    label: str
    members: tuple[PolicyUnderTest, ...]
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

    def tuned(self, seed: int) -> SeedGroup:
        return dataclasses.replace(self, members=tuple(each.tuned(seed) for each in self.members))


# What one row of a table is about.
PolicyOrGroup: TypeAlias = PolicyUnderTest | SeedGroup


def prepare_policy_or_group(entry: LoadedPolicy, scenario: Scenario) -> PolicyOrGroup:
    """As `prepare_policy`, for `Seeds` too."""
    if not isinstance(entry.policy, Seeds):
        return prepare_policy(entry, scenario)
    members = tuple(prepare_policy(each, scenario) for each in entry.seeds)
    loaded = [(each.label, each.policy) for each in entry.seeds]
    notes = *notes_on_seeds(entry.label, entry.policy, loaded), *_merged(entry.label, members)
    return SeedGroup(entry.label, members, tuple(dict.fromkeys(notes)))


def members_of(tested: PolicyOrGroup) -> tuple[PolicyUnderTest, ...]:
    return tested.members if isinstance(tested, SeedGroup) else (tested,)


def _merged(label: str, members: Sequence[PolicyUnderTest]) -> Iterator[str]:
    """The members' notes. One that holds for all of them is said once, of the team."""

    def of_team(member: PolicyUnderTest, note: str) -> str:
        return label + note.removeprefix(member.label) if note.startswith(member.label) else note

    renamed = [{of_team(member, note) for note in member.notes} for member in members]
    for member in members:
        for note in member.notes:
            is_common = all(of_team(member, note) in each for each in renamed)
            yield of_team(member, note) if is_common else note


def _shared(mappings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return dict(item for item in mappings[0].items() if all(item in m.items() for m in mappings))
