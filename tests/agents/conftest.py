import pytest

import agents

_SMALL = {
    "ppo": {"n_steps": 10, "n_epochs": 2, "batch_size": 40},
    "a2c": {},
    "sac": {"buffer_size": 2000, "learning_starts": 40, "batch_size": 16},
    "dqn": {"buffer_size": 2000, "learning_starts": 40, "batch_size": 16},
}


@pytest.fixture(scope="session")
def train_small():
    """Trains 160 steps on a small scenario."""

    def train(out, algo="ppo", **keywords):
        settings = {"n_envs": 8, "net_arch": [8]} | _SMALL[algo] | keywords.pop("settings", {})
        small = {"steps": 160, "num_ues": 6, "frames_per_episode": 15, "progress": False}
        return agents.train(algo=algo, out=out, settings=settings, **(small | keywords))

    return train


@pytest.fixture(autouse=True)
def _few_selection_episodes(monkeypatch):
    monkeypatch.setattr("agents._trainer._SELECTION_FRAMES", 300)
