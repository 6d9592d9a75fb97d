"""Stable-Baselines3's distributions of actions, without torch's checks of their arguments.

Those checks take longer than our networks, and PyTorch's exporter cannot trace them. The
environment refuses a NaN anyway.
"""

from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common import distributions
from torch import Tensor

LAST_BELOW_ONE = 1 - 2**-24  # in float32
_FIRST_LOGIT = -6.0


class _Gaussian(distributions.DiagGaussianDistribution):
    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> Self:
        deviations = torch.ones_like(mean_actions) * log_std.exp()
        self.distribution = torch.distributions.Normal(
            mean_actions, deviations, validate_args=False
        )
        return self


class Squashed(distributions.SquashedDiagGaussianDistribution, _Gaussian):
    """A Gaussian z whose action is tanh(z), so that z is half the logit of θ."""


class Weights(_Gaussian):
    """A Gaussian z whose action is sigmoid(z): for a small weight, z is its logarithm.

    Only the weights' ratios decide a schedule, so they start small, far from the sigmoid's limit.
    """

    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> Self:
        return super().proba_distribution(mean_actions + _FIRST_LOGIT, log_std)

    def sample(self) -> Tensor:
        return super().sample().sigmoid()

    def mode(self) -> Tensor:
        return super().mode().sigmoid()

    def log_prob(self, actions: Tensor) -> Tensor:
        """Return the log-density of z. That of the action differs by a term without parameters."""
        return super().log_prob(actions.clamp(1e-30, LAST_BELOW_ONE).logit())


class _Categorical(distributions.CategoricalDistribution):
    def proba_distribution(self, action_logits: Tensor) -> Self:
        self.distribution = torch.distributions.Categorical(
            logits=action_logits, validate_args=False
        )
        return self


class _Bernoulli(distributions.BernoulliDistribution):
    def proba_distribution(self, action_logits: Tensor) -> Self:
        self.distribution = torch.distributions.Bernoulli(logits=action_logits, validate_args=False)
        return self


def distribution_for(actions: Any, *, squashed: bool) -> distributions.Distribution:
    """Return the distribution that suits the space `actions`; `squashed` applies to a `Box`."""
    if isinstance(actions, spaces.Discrete):
        return _Categorical(int(actions.n))
    if isinstance(actions, spaces.MultiBinary):
        return _Bernoulli(actions.shape[0])
    return Squashed(actions.shape[0]) if squashed else _Gaussian(actions.shape[0])
