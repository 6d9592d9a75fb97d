import numpy as np
import pytest

from goia_env import Models

TRACKED = {"scenario": "isac", "localization": "tracked", "peb_target_m": 0.1, "audit": True}


def rms(totals, key):
    return np.sqrt(totals[key] / totals["scheduled"])


def straight_lines(world):
    heading = world.memory("heading", 50)
    heading[world.frame == 0] = 2 * np.pi * world.uniform("heading", 50)[world.frame == 0]
    step = world.scenario.max_step_m * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    return np.clip(world.positions_m + step, -100, 100)


def test_a_track_saves_res_and_is_as_good_as_its_bound(means):
    totals = means(**TRACKED)
    assert totals["voi"] >= 7.3
    assert means(**TRACKED | {"localization": "estimated"})["voi"] < 5.3
    assert rms(totals, "squared_error_m2") == pytest.approx(rms(totals, "squared_peb_m2"), rel=0.05)
    assert rms(totals, "squared_error_m2") <= 0.1
    assert totals["peb_misses"] / totals["scheduled"] < 0.002


def test_it_follows_straight_lines_at_top_speed(means):
    totals = means(**TRACKED, models=Models(mobility=straight_lines))
    assert rms(totals, "squared_error_m2") <= 0.1
    assert totals["voi"] > 5.3


def test_also_when_frequent_coarse_fixes_would_let_a_lag_build_up(means):
    fields = TRACKED | {"peb_target_m": 0.3, "mean_size_bytes": 32}
    totals = means(**fields, worlds=16, models=Models(mobility=straight_lines))
    assert rms(totals, "squared_error_m2") <= 1.05 * rms(totals, "squared_peb_m2") <= 0.3


@pytest.mark.parametrize("jump_m", [2, 40])
def test_it_recovers_from_a_jump(play, jump_m):
    """The push fix notices the long jump. Only the pull fix is fine enough for the short one."""

    def jumping(world):
        return (
            world.positions_m
            - jump_m * np.sign(world.positions_m) * (world.frame == 20)[:, None, None]
        )

    errors = [
        (envs.last_fixes_m - envs.last_outcome.positions_m)[envs.last_outcome.delivered]
        for envs, _ in play(**TRACKED, frames=30, record=True, models=Models(mobility=jumping))
    ]
    after = np.linalg.norm(np.concatenate(errors[20:]), axis=1)
    assert np.mean(after > 0.4) < 0.01
    assert len(errors[-1]) > 0.8 * len(errors[19])


def test_a_known_ue_needs_no_res_and_each_episode_starts_without_tracks(play):
    fields = TRACKED | {"peb_target_m": 1, "frames_per_episode": 20}
    free = [
        np.mean(envs.last_outcome.loc_res[envs.last_outcome.heard] == 0)
        if info["successes"].any()
        else None
        for envs, info in play(**fields, frames=22, record=True)
    ]
    assert free[0] == free[21] == 0
    assert free[19] > 0.9
