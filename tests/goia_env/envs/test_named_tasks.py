import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env

from goia_env import TASK_IDS, GoiaEnv, GoiaError, GoiaVectorEnv, load_scenario

TASKS = {
    "GoiaBursty-v0": ("bursty", "GoiaThreshold-v0"),
    "GoiaFactory-v0": ("factory", "GoiaThreshold-v0"),
    "GoiaTwin-v0": ("twin", "GoiaAdmission-v0"),
    "GoiaField-v0": ("field", "GoiaAdmission-v0"),
    "GoiaFleet-v0": ("fleet", "GoiaAdmission-v0"),
    "GoiaAlarms-v0": ("alarms", "GoiaAdmission-v0"),
    "GoiaPull-v0": ("pull", "GoiaSchedule-v0"),
}


@pytest.mark.parametrize("task", TASK_IDS)
def test_a_task_is_a_preset_and_an_action(task):
    preset, env_id = TASKS[task]
    assert load_scenario(task) == load_scenario(preset)
    made = gym.make(task).unwrapped, gym.make_vec(f"goia_env:{task}", 2)
    for env in *made, GoiaEnv(task), GoiaEnv(env_id=task), GoiaVectorEnv(2, task):
        assert (env.scenario, env.env_id) == (load_scenario(preset), env_id)


def test_a_mapping_changes_a_tasks_own_preset_and_a_contradiction_is_refused():
    env = gym.make("GoiaFleet-v0", scenario={"num_ues": 20}).unwrapped
    assert env.scenario == load_scenario("fleet", num_ues=20)
    with pytest.raises(GoiaError, match="plays the scenario fleet"):
        gym.make("GoiaFleet-v0", scenario="paper")
    with pytest.raises(GoiaError, match="has the actions of GoiaAdmission-v0"):
        gym.make("GoiaThreshold-v0", scenario="GoiaFleet-v0")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", TASK_IDS)
def test_gymnasiums_checker_passes_without_a_warning(task):
    check_env(gym.make(task).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", TASK_IDS)
def test_stable_baselines3s_checker_passes_without_a_warning(task, sb3):
    sb3.env_checker.check_env(gym.make(task).unwrapped)
