"""`SeedGroup`, which evaluates the training seeds of one `Seeds` as one row of a table."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from goia_env import Models, Scenario
from goia_lab._policies.loading import LoadedPolicy
from goia_lab._policies.seeds import Seeds, require_one_recipe
from goia_lab._policies.tested_policy import PolicyUnderTest, prepare_policy


@dataclasses.dataclass(frozen=True)
class SeedGroup:
    """The policies of one `Seeds`, one for each training seed, checked against a scenario.

    They are evaluated as one policy. The properties give the settings that they share.
    """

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
        """Return a copy of the group with every baseline parameter given as "best" tuned."""
        return dataclasses.replace(self, members=tuple(each.tuned(seed) for each in self.members))


# The subject of one row of a table.
PolicyOrGroup: TypeAlias = PolicyUnderTest | SeedGroup


def prepare_policy_or_group(entry: LoadedPolicy, scenario: Scenario) -> PolicyOrGroup:
    """Check that a loaded policy can play `scenario`, and return it ready to evaluate.

    The result is a `SeedGroup` if the policy is a `Seeds`, and else a `PolicyUnderTest`.
    """
    if not isinstance(entry.policy, Seeds):
        return prepare_policy(entry, scenario)
    require_one_recipe(entry.label, [(each.label, each.policy) for each in entry.seeds])
    members = tuple(prepare_policy(each, scenario) for each in entry.seeds)
    counted = f"is the mean of {len(members)} seeds; its intervals count seeds and episodes"
    if len(members) == 1:
        counted = "has one seed, so its intervals say nothing of another training"
    notes = f"{entry.label} {counted}.", *_merged_notes(entry.label, members)
    return SeedGroup(entry.label, members, tuple(dict.fromkeys(notes)))


def members_of(tested: PolicyOrGroup) -> tuple[PolicyUnderTest, ...]:
    """Return a `SeedGroup`'s policies, one per training seed, or a lone policy as a 1-tuple."""
    return tested.members if isinstance(tested, SeedGroup) else (tested,)


def _merged_notes(label: str, members: Sequence[PolicyUnderTest]) -> Iterator[str]:
    """Yield the notes of the policies in `members`, for the footer of a results table.

    In a note that all of them have, the group's `label` replaces the policy's own.
    """

    def of_group(member: PolicyUnderTest, note: str) -> str:
        return label + note.removeprefix(member.label) if note.startswith(member.label) else note

    renamed = [{of_group(member, note) for note in member.notes} for member in members]
    for member in members:
        for note in member.notes:
            is_common = all(of_group(member, note) in each for each in renamed)
            yield of_group(member, note) if is_common else note


def _shared(mappings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the items that all the mappings have."""
    return dict(item for item in mappings[0].items() if all(item in m.items() for m in mappings))
