"""PPO for the native batch, with two ways to take the noise out of its advantages.

Its files are those of Stable-Baselines3's `PPO`, which can load them and train on.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents._distributions import LAST_BELOW_ONE, Squashed, Weights
from agents._networks import UeCreditPolicy, total_value


class _Rollout(NamedTuple):
    """The tensors of one PPO rollout, with a row for each step of each environment.

    K in their shapes is 1 under `credit=team`, and otherwise the number of UEs.
    """

    features: Tensor  # (T·N, D), the scaled observations
    truth: Tensor  # for the critic alone; see `TrainingEnv.truth`
    actions: Tensor  # before any squashing
    cutoffs: Tensor  # see `TrainingEnv.cutoffs`
    log_probs: Tensor  # (T·N, K)
    advantages: Tensor  # (T·N, K)
    returns: Tensor  # (T·N, K)


def advantages(errors: Tensor, ends: Tensor, decay: float) -> tuple[Tensor, Tensor]:
    """Return each UE's GAE advantage and its credit, from TD errors (T, N, K) of K UEs or 1 team.

    `ends` (T, N) marks the ends of episodes, and `decay` is γλ. A UE's credit is its own advantage
    plus the other UEs' TD errors of the same frame, since its action affects them only through what
    they deliver in that frame.
    """
    own = errors.clone()
    for step in reversed(range(len(own) - 1)):
        own[step] += decay * own[step + 1].masked_fill(ends[step, :, None], 0)
    return own, own + errors.sum(dim=2, keepdim=True) - errors


class BatchPPO(PPO):
    """PPO with two optional ways to reduce variance: per-UE advantages, and copies of a world.

    It trains on a `TrainingEnv` inside `ScaledRewards`. Where several environments share a seed,
    their mean advantage is subtracted from each, and with γ = 0 no critic is then needed.
    """

    _rollout: _Rollout

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollout"]

    @property
    def _worlds(self) -> Any:
        """The unwrapped environment that this model trains on, a `TrainingEnv`."""
        return self.env and self.env.unwrapped

    @property
    def _needs_critic(self) -> bool:
        return bool(self.gamma > 0 or self._worlds.copies == 1)

    @property
    def _squashes(self) -> bool:
        return isinstance(self.policy.action_dist, Squashed)

    def _values(self, features: Tensor, truth: Tensor) -> Tensor:
        """Return the critic's values: (N, 1) under `credit=team`, or else (N, U).

        `features` are standardised observations, and `truth` is state that only the critic may
        read.
        """
        policy: Any = self.policy
        if not isinstance(policy, UeCreditPolicy):
            value: Tensor = policy.value_net(policy.mlp_extractor.forward_critic(features))
            return value
        values = policy.ue_values(features, truth)
        return values if self._worlds.per_ue else total_value(values)

    def _by_part(self, terms: Tensor) -> Tensor:
        """Return log-probabilities or entropies (N, U), or their sums under `credit=team`."""
        terms = terms.reshape(len(terms), -1)
        return terms if self._worlds.per_ue else terms.sum(dim=1, keepdim=True)

    def _log_probs(self, distribution: Any, actions: Tensor, cutoffs: Tensor) -> Tensor:
        """Return the log-probabilities of `actions`: (N, 1) under `credit=team`, or else (N, U).

        `cutoffs` are the actions below which the UEs push. Unless it is empty, the probability is
        that of falling on the same side of the cutoff, whose gradient has far less variance.
        """
        if not cutoffs.shape[1]:
            return self._by_part(distribution.log_prob(actions))
        margins = (cutoffs - distribution.loc) / distribution.scale
        return self._by_part(torch.special.log_ndtr(margins * (cutoffs - actions).sign()))

    def _distribution(self, features: Tensor) -> Any:
        latent = self.policy.mlp_extractor.forward_actor(features)
        return self.policy._get_action_dist_from_latent(latent).distribution

    def _env_actions(self, actions: Tensor) -> Any:
        """Return sampled actions squashed or clipped, as the environment takes them."""
        if self._squashes:
            return actions.tanh().numpy()
        if isinstance(self.policy.action_dist, Weights):
            return actions.sigmoid().numpy()
        return (
            actions.clamp(-1, 1) if isinstance(self.action_space, spaces.Box) else actions
        ).numpy()

    def _cutoffs(self, cutoffs: Any) -> Tensor:
        """Return `cutoffs`, the actions below which UEs push; their atanh under a tanh policy."""
        given = torch.as_tensor(cutoffs)
        return given.clamp(-LAST_BELOW_ONE, LAST_BELOW_ONE).atanh() if self._squashes else given

    @torch.no_grad()
    def collect_rollouts(
        self,
        env: VecEnv,
        callback: BaseCallback,
        rollout_buffer: RolloutBuffer,
        n_rollout_steps: int,
    ) -> bool:
        callback.on_rollout_start()
        batch: Any = env
        inner, played, ends, last_frames = self._worlds, [], [], {}
        for step in range(n_rollout_steps):
            seen = self._network_inputs(self._last_obs, inner.truth())
            distribution, cutoffs = self._distribution(seen[0]), self._cutoffs(inner.cutoffs())
            actions = distribution.sample()
            self._last_obs, rewards, dones, infos = batch.step(self._env_actions(actions))
            self.num_timesteps += env.num_envs
            parts = torch.as_tensor(
                batch.ue_rewards() if self._worlds.per_ue else rewards[:, None]
            ).float()
            log_probs = self._log_probs(distribution, actions, cutoffs)
            played.append((*seen, actions, cutoffs, log_probs, parts))
            ends.append(torch.as_tensor(dones))
            if dones.any():
                self._update_info_buffer(infos, dones)
                last = np.stack([each["terminal_observation"] for each in compress(infos, dones)])
                last_frames[step] = self._network_inputs(last, inner.last_truth()[dones])
        *frames, returns = map(torch.stack, zip(*played, strict=True))
        credit = returns if inner.priced else returns.sum(dim=2, keepdim=True)
        if self._needs_critic:
            all_seen = [
                *(each[:2] for each in played),
                self._network_inputs(self._last_obs, inner.truth()),
            ]
            values = torch.stack([self._values(*each) for each in all_seen])
            following = values[1:].clone()
            for step, last_seen in last_frames.items():  # the horizon is no real end
                following[step, ends[step]] = self._values(*last_seen)
            errors = returns + self.gamma * following - values[:-1]
            own, credit = advantages(errors, torch.stack(ends), self.gamma * self.gae_lambda)
            if inner.priced:  # the price already stands for the effect on the others
                credit = own
            returns = own + values[:-1]
        if inner.copies > 1:
            by_world = credit.reshape(len(credit), -1, inner.copies, credit.shape[2])
            credit = (by_world - by_world.mean(dim=2, keepdim=True)).flatten(1, 2)
        credit = (credit - credit.mean()) / (credit.std() + 1e-8)
        self._rollout = _Rollout(*(each.flatten(0, 1) for each in (*frames, credit, returns)))
        return True

    def _network_inputs(self, observations: Any, truth: Any) -> tuple[Tensor, Tensor]:
        """Return standardised `observations`, and the critic-only features `truth`, as tensors.

        The scaling is fixed, so it is applied once, for both networks and every epoch.
        """
        return self.policy.features_extractor(torch.as_tensor(observations)), torch.as_tensor(truth)

    def train(self) -> None:
        optimizer, parameters = self.policy.optimizer, list(self.policy.parameters())
        self._update_learning_rate(optimizer)
        for _ in range(self.n_epochs):
            for chosen in torch.split(torch.randperm(len(self._rollout.actions)), self.batch_size):
                frames = _Rollout(*(each.index_select(0, chosen) for each in self._rollout))
                losses = self._losses(frames)
                optimizer.zero_grad()
                losses["loss"].backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(parameters, self.max_grad_norm, foreach=True)
                optimizer.step()
        self._n_updates += self.n_epochs
        for name, value in losses.items():
            self.logger.record(f"train/{name}", value.item())
        if isinstance(self.action_space, spaces.Box):
            self.logger.record("train/std", self.policy.log_std.exp().mean().item())

    def _losses(self, frames: _Rollout) -> dict[str, Tensor]:
        """Return PPO's losses and diagnostics for a minibatch, by name.

        Unless `credit=team`, each UE's probability ratio is clipped by itself, so that many UEs do
        not use up one clipping range.
        """
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        distribution = self._distribution(frames.features)
        log_probs = self._log_probs(distribution, frames.actions, frames.cutoffs)
        ratios = (log_probs - frames.log_probs).exp()
        clipped = ratios.clamp(1 - clip, 1 + clip)
        gain = torch.minimum(ratios * frames.advantages, clipped * frames.advantages).mean()
        losses = {"policy_gradient_loss": -gain}
        if self.ent_coef:
            losses["entropy_loss"] = -self._by_part(distribution.entropy()).mean()
        # The mean over K parts has a gradient only 1/√K as noisy as one part's.
        loss = (self.ent_coef * losses.get("entropy_loss", 0) - gain) * ratios.shape[1] ** 0.5
        if self._needs_critic:
            misses = self._values(frames.features, frames.truth) - frames.returns
            losses["value_loss"] = misses.square().mean()
            loss = loss + self.vf_coef * losses["value_loss"]
        with torch.no_grad():
            losses["approx_kl"] = (ratios - 1 - ratios.log()).mean()
            losses["clip_fraction"] = (ratios != clipped).float().mean()
        return losses | {"loss": loss}
