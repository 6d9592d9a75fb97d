"""The networks: input scaling, and policies that share one small network among all UEs.

A `model.zip` refers to these classes by module and name, so they cannot move or be renamed.
"""

import itertools
from collections.abc import Sequence
from typing import Any, cast

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from agents._distributions import Weights, distribution_for
from agents._probe import layout_for
from goia_env import ObservationLayout

TRUTH_FEATURES = 2
_MAX_DEVIATIONS = 10.0
# Adam moves every weight at one pace, so the context's many inputs would drown a UE's own few.
_CONTEXT_WEIGHT, _HISTORY_WEIGHT = 0.1, 0.03


class Standardize(BaseFeaturesExtractor):
    """Standardises observations by a fixed mean and deviation, which are saved with the weights."""

    mean: Tensor
    spread: Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.register_buffer("mean", torch.zeros(self.features_dim))
        self.register_buffer("spread", torch.ones(self.features_dim))

    def forward(self, observations: Tensor) -> Tensor:
        return ((observations - self.mean) / self.spread).clamp_(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)


class StandardizeRoots(Standardize):
    """Standardises the signed square roots of observations, to resolve small V and demands."""

    def forward(self, observations: Tensor) -> Tensor:
        return super().forward(signed_root(observations))


def signed_root(features: Tensor) -> Tensor:
    return features.abs().sqrt() * features.sign()


class StandardizeLogs(Standardize):
    """Standardises the signed logarithms of observations, which turn products into sums."""

    knee: Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space)
        self.register_buffer("knee", torch.ones(self.features_dim))

    def forward(self, observations: Tensor) -> Tensor:
        return super().forward(signed_log(observations, self.knee))


def signed_log(features: Tensor, knee: Tensor) -> Tensor:
    """Return sign(x) · log(1 + |x| / knee): linear well below the knee, and a logarithm above."""
    return (features.abs() / knee + 1).log() * features.sign()


class EachUe(nn.Module):
    """Maps observations (N, D) to features (N, U, H), by the same layers for every UE.

    A UE's input is its own row of the observation, the mean of all UEs' rows, and the entries that
    describe the last frames. With `reads_actions`, the U actions follow the observation, and each
    joins its UE's row.
    """

    def __init__(
        self, layout: ObservationLayout, sizes: Sequence[int], *, reads_actions: bool = False
    ) -> None:
        super().__init__()
        self._layout, self._reads_actions = layout, reads_actions
        self._width = len(layout.ue_features) + (1 if reads_actions else 0)
        self.own = nn.Linear(self._width, sizes[0])
        self.context = nn.Linear(layout.network_size + self._width, sizes[0], bias=False)
        nn.init.zeros_(self.context.weight)
        self.layers = nn.Sequential(nn.ReLU(inplace=True))
        for inputs, outputs in itertools.pairwise(sizes):
            self.layers.extend([nn.Linear(inputs, outputs), nn.ReLU()])

    def forward(self, inputs: Tensor) -> Tensor:
        history = inputs[:, : self._layout.network_size]
        if self._reads_actions:
            num_ues = (inputs.shape[1] - history.shape[1]) // self._width
            seen, actions = inputs[:, :-num_ues], inputs[:, -num_ues:, None]
            rows = torch.cat([self._layout.ues(seen), actions], dim=2)
        else:
            rows = self._layout.ues(inputs).contiguous()
        context = self.context(torch.cat([history, rows.mean(dim=1)], dim=1))
        features: Tensor = self.layers(self.own(rows) + _CONTEXT_WEIGHT * context[:, None])
        return features


class AllUes(nn.Module):
    """Maps observations (N, D) to one value (N, 1), whatever the order of the UEs."""

    def __init__(
        self, layout: ObservationLayout, sizes: Sequence[int], *, reads_actions: bool = False
    ) -> None:
        super().__init__()
        before, after = sizes[:-1] or sizes, sizes[-1]
        self.each = EachUe(layout, before, reads_actions=reads_actions)
        self.head = nn.Sequential(nn.Linear(before[-1], after), nn.ReLU(), nn.Linear(after, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        features = self.each(inputs)
        # The mean over U UEs varies only 1/√U as much as one UE's features do.
        value: Tensor = self.head(features.sum(dim=1) / features.shape[1] ** 0.5)
        return value


def _layout(policy: Any) -> ObservationLayout:
    return layout_for(policy.observation_space.shape[0], policy.action_space.shape[0])


def _one_for_each_ue(size: int) -> nn.Module:
    """Return a layer from features (N, U, H) to outputs (N, U), which start near zero."""
    output = nn.Linear(size, 1)
    nn.init.orthogonal_(output.weight, gain=0.01)
    nn.init.zeros_(output.bias)
    return nn.Sequential(output, nn.Flatten())


class _Unchanged(nn.Module):
    """An identity in place of the MLP that `ActorCriticPolicy` puts before its actor and critic."""

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return features, features

    def forward_actor(self, features: Tensor) -> Tensor:
        return features

    forward_critic = forward_actor


def _assemble(policy: Any, actor: nn.Module, critic: nn.Module, lr_schedule: Schedule) -> None:
    """Install an actor and a critic in an `ActorCriticPolicy`, and create its optimiser."""
    policy.mlp_extractor, policy.action_net, policy.value_net = _Unchanged(), actor, critic
    if isinstance(policy.action_space, spaces.Box):
        policy.log_std = nn.Parameter(torch.full((1,), float(policy.log_std_init)))
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr=lr_schedule(1), **policy.optimizer_kwargs
    )


class MlpPolicy(ActorCriticPolicy):
    """An MLP for PPO and A2C. Under `log_scale` it draws the logit of θ, to resolve a small θ.

    With `weighs` it draws the logits of a scheduler's weights.
    """

    def __init__(self, *args: Any, weighs: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not self.use_sde:
            log_scale = isinstance(self.features_extractor, StandardizeLogs)
            self.action_dist = distribution_for(self.action_space, squashed=log_scale)
        if weighs:
            self.action_dist = Weights(spaces.flatdim(self.action_space))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        weighs = isinstance(self.action_dist, Weights)
        return super()._get_constructor_parameters() | {"weighs": weighs}


class SharedActorCriticPolicy(MlpPolicy):
    """A policy for PPO and A2C in which all UEs share one network."""

    def __init__(self, *args: Any, env_id: str, **kwargs: Any) -> None:
        self._env_id = env_id
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"env_id": self._env_id}

    def _build(self, lr_schedule: Schedule) -> None:
        policy: Any = self  # the base class declares narrower types for its parts
        layout, sizes = _layout(self), policy.net_arch
        actor = nn.Sequential(EachUe(layout, sizes), _one_for_each_ue(sizes[-1]))
        _assemble(self, actor, AllUes(layout, sizes), lr_schedule)


class PooledUes(nn.Module):
    """Maps observations (N, D) to an output for each UE (N, U), by the same layers for every UE.

    The first layer reads a UE's own row of the observation. The second also reads the mean of the
    first over all UEs and, with `history`, the entries that describe the last frames. With `local`
    it reads neither that mean nor past values of θ. `skip` adds a linear function of the row to the
    output.
    """

    def __init__(
        self,
        layout: ObservationLayout,
        sizes: Sequence[int],
        *,
        history: bool,
        local: bool = False,
        skip: bool = False,
    ) -> None:
        super().__init__()
        self._layout, sizes = layout, [*sizes, *sizes] if len(sizes) == 1 else sizes
        self._heard = layout.broadcast_entries if local else list(range(layout.network_size))
        self.own = nn.Linear(len(layout.ue_features), sizes[0])
        self.second = nn.Linear(sizes[0], sizes[1], bias=local)  # else `others` has it
        self.others = None if local else nn.Linear(sizes[0], sizes[1])
        self.history = nn.Linear(len(self._heard), sizes[1], bias=False) if history else None
        self.skip = nn.Linear(len(layout.ue_features), 1, bias=False) if skip else None
        self.layers = nn.Sequential(nn.ReLU(inplace=True))
        for inputs, outputs in itertools.pairwise(sizes[1:]):
            self.layers.extend([nn.Linear(inputs, outputs), nn.ReLU()])
        self.output = nn.Linear(sizes[-1], 1)
        nn.init.orthogonal_(self.output.weight, gain=0.03)
        nn.init.zeros_(self.output.bias)
        for layer in filter(None, (self.others, self.history, self.skip)):
            nn.init.zeros_(layer.weight)

    def forward(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        """Map observations (N, D) to an output for each UE (N, U).

        `extra`, (N·U, H), is added to the first hidden layer before its ReLU.
        """
        rows = self._layout.ues(inputs)
        by_ue = (*rows.shape[:2], -1)
        own = self.own(rows.flatten(0, 1))
        own = (own if extra is None else own + extra).relu_()
        context = torch.zeros(1, 1)
        if self.others is not None:
            context = self.others(own.view(by_ue).sum(dim=1) / rows.shape[1])
        if self.history is not None:
            context = context + _HISTORY_WEIGHT * self.history(inputs[:, self._heard])
        features = self.layers(self.second(own).view(by_ue) + context[:, None])
        outputs: Tensor = features @ self.output.weight[0] + self.output.bias
        return outputs if self.skip is None else outputs + rows @ self.skip.weight[0]


def total_value(values: Tensor) -> Tensor:
    """Return the team's value (N, 1): the sum of the UEs' value estimates (N, U), divided by √U."""
    total: Tensor = values.sum(dim=1, keepdim=True) / values.shape[1] ** 0.5
    return total


class _Total(nn.Module):
    def forward(self, values: Tensor) -> Tensor:
        return total_value(values)


class UeCreditPolicy(MlpPolicy):
    """A policy for PPO with an advantage for each UE. Its critic adds up one value for each UE."""

    def _build(self, lr_schedule: Schedule) -> None:
        policy: Any = self
        layout, sizes = _layout(self), policy.net_arch
        self.truth_net = nn.Linear(TRUTH_FEATURES, sizes[0], bias=False)
        # The history echoes the actions, so the actor would learn to exploit any error of the
        # critic's about it, which the sum over the UEs multiplies.
        critic = nn.Sequential(PooledUes(layout, sizes, history=False), _Total())
        _assemble(self, self._actor(layout, sizes), critic, lr_schedule)

    def _actor(self, layout: ObservationLayout, sizes: Sequence[int]) -> nn.Module:
        return PooledUes(layout, sizes, history=True)

    def ue_values(self, features: Tensor, truth: Tensor) -> Tensor:
        """Return the critic's value for each UE, (N, U). `truth` is state hidden from the actor."""
        policy: Any = self
        extra = self.truth_net(truth.flatten(0, 1)) if truth.shape[1] else None
        values: Tensor = policy.value_net[0](features, extra)
        return values


class RowPolicy(UeCreditPolicy):
    """A PPO and A2C policy whose actor is one small network, applied to each UE's features.

    It serves `policy=local`, where a UE sees no other UE, and `policy=shared` with `log_scale`.
    """

    def __init__(self, *args: Any, local: bool, **kwargs: Any) -> None:
        self._local = local
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"local": self._local}

    def _actor(self, layout: ObservationLayout, sizes: Sequence[int]) -> nn.Module:
        return PooledUes(layout, sizes, history=True, local=self._local, skip=True)


class MlpSacPolicy(SACPolicy):
    """SAC's usual policy, with a distribution that skips torch's checks of arguments."""

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Actor:
        actor: Any = super().make_actor(features_extractor)
        if not actor.use_sde:
            actor.action_dist = distribution_for(self.action_space, squashed=True)
        return cast(Actor, actor)


class SharedSacPolicy(MlpSacPolicy):
    """A policy for SAC on GoiaUeThreshold-v0 in which all UEs share one network."""

    def __init__(self, *args: Any, env_id: str, net_arch: list[int], **kwargs: Any) -> None:
        self._env_id, self._sizes = env_id, net_arch
        super().__init__(*args, net_arch=net_arch, **kwargs)  # type: ignore[misc]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"env_id": self._env_id}

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Actor:
        actor = super().make_actor(features_extractor)
        actor.add_module("latent_pi", EachUe(_layout(self), self._sizes))
        actor.add_module("mu", _one_for_each_ue(self._sizes[-1]))
        actor.add_module("log_std", _one_for_each_ue(self._sizes[-1]))
        return actor

    def make_critic(
        self, features_extractor: BaseFeaturesExtractor | None = None
    ) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)
        for place in range(critic.n_critics):
            network = AllUes(_layout(self), self._sizes, reads_actions=True)
            critic.q_networks[place] = network
            critic.add_module(f"qf{place}", network)
        return critic
