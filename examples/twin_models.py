"""A polling rule and a scheduler for a field, written as models that read `world.twin`.

They make the same choices as the built-in `polling="gain"` and `scheduler="twin"`. Copy one as the
start of a rule of your own.
"""

import numpy as np

from goia_env import Models
from goia_lab import evaluate


def poll_by_gain(world):
    """Poll the UEs whose readings would lower the twin's variance most, but not two neighbours."""
    twin, worlds = world.twin, np.arange(len(world))
    s = twin.variance + world.scenario.reading_noise**2
    scores = np.einsum("nv,nuv->nu", twin.areas, twin.covariance**2) / s
    polled = np.zeros(s.shape, bool)
    for _ in range(world.scenario.polled_res):
        best = np.where(polled, -1, scores).argmax(axis=1)
        polled[worlds, best] = True
        scores *= 1 - twin.covariance[worlds, best] ** 2 / (s[worlds, best, None] * s)
    return polled


def schedule_by_gain(world, requests):
    """Keep granting the request that tells the twin most for each RE, given the grants so far."""
    w, worlds, noise = world.twin.covariance, np.arange(len(world)), world.scenario.reading_noise
    first_s, squared_gaps = world.twin.variance + noise**2, -2 * np.log1p(-requests.values)
    granted, res = np.zeros_like(requests.heard), np.maximum(requests.demand_res, 1)
    free = np.full((len(world), 1), requests.capacity)
    while (fits := requests.heard & ~granted & (res <= free)).any():
        s = np.einsum("nuu->nu", w) + noise**2
        influence = np.einsum("nv,nuv->nu", world.twin.areas, w**2) / s**2
        gains = influence * (squared_gaps * (s / first_s) ** 4 + s / 2) / res
        best = worlds, np.where(fits, gains, -1).argmax(axis=1)
        granted[best] |= fits[best]
        free[:, 0] -= res[best] * fits[best]
        w = w - np.einsum("nu,nv,n->nuv", w[best], w[best], 1 / s[best])
    return granted


MODELS = Models(polling=poll_by_gain, scheduler=schedule_by_gain)

if __name__ == "__main__":
    print(evaluate("cover", "field", episodes=20, polled_res=25, models=MODELS))
