"""The recipe, which is all that decides a training run, and its file `run.json`."""

import dataclasses
import importlib.metadata
import json
import platform
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import goia_env
from agents._files import RECIPE_FILE, LostFileError, read_file_or_copy
from agents._mix import Mix, read_mix, require_one_task
from agents._probe import carries_state, has_rows, random_frames
from agents._settings import (
    Settings,
    algorithm_name,
    default_settings,
    default_steps,
    read_settings,
    stored_settings,
    warn_of_unused_settings,
)
from agents._sites import read_copy_of_site, save_copies
from goia_env import GoiaError, GoiaVectorEnv, Models, Scenario, base_seed, load_scenario
from goia_env._internal import (
    ADMISSION,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    ModelsLike,
    ScenarioLike,
    accounting,
    as_models,
    check_format_version,
    derive_scenario,
    from_version_1,
    grid_points,
    plain_name,
    quoted,
    scenario_options,
    task_and_scenario,
    task_for,
    value_text,
    whole_number,
    write_text,
    written_axes,
)

_FORMAT, _FORMAT_VERSION = "goia-env run", 2
MAX_STEPS = 10**12
_MAX_OBSERVATION_SIZE = 10**7
_MAX_TRAINING_BYTES = 8 * 2**30
# The defaults where a user's models carry an action's effect into later frames.
_LOOKING_AHEAD = {"gamma": 0.97, "gae_lambda": 0.95}
# With one θ the critic sees no UE's state, so PPO learns from the returns of long rollouts.
_LONG_ROLLOUTS = {"gamma": 0.99, "gae_lambda": 1.0, "n_steps": 100, "n_envs": 64}
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "numba")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The task, algorithm, hyperparameters and seed of one training run."""

    env_id: str
    scenario: Scenario  # of a mix, the first
    algo: str
    settings: Settings
    steps: int
    seed: int
    models: dict[str, str]  # the name of each replaced stage's model
    observation_size: int
    over: Mix = ()
    mixed: tuple[Scenario, ...] = dataclasses.field(default=(), repr=False)  # a mix's scenarios

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenarios that the run trains on, one for each combination of the values in `over`.

        Older runs did not store them in `mixed`, so theirs are derived from the first scenario.
        """
        points = grid_points(dict(self.over))
        return self.mixed or tuple(self.scenario.replace(**point) for point in points)

    @property
    def lowers_twin_error(self) -> bool:
        """Whether the built-in reward is minus the twin's error, rather than the VoI."""
        return self.scenario.objective == "twin"

    @property
    def reach(self) -> Literal["local", "central"] | None:
        """Whether a UE's decision to push reads only its own row, or None if UEs do not decide."""
        if self.env_id != ADMISSION:
            return None
        return "local" if self.settings["policy"] == "local" else "central"

    @property
    def credits_ues(self) -> bool:
        """Whether PPO gives each UE an advantage of its own, rather than the whole team's."""
        return self.settings.get("credit") in ("ue", "priced")

    @property
    def prices_pushes(self) -> bool:
        """Whether PPO charges each UE's share of the reward for what its push cost the others."""
        return self.settings.get("credit") == "priced"

    @property
    def takes_roots(self) -> bool:
        """Whether the neural network reads the square roots of the observation's features."""
        return self.credits_ues and not self.settings.get("log_scale")

    def with_steps(self, steps: float) -> "Recipe":
        return dataclasses.replace(self, steps=whole_number("steps", steps, 1, MAX_STEPS))

    def with_seed(self, seed: int) -> "Recipe":
        base_seed("training", seed)
        return dataclasses.replace(self, seed=int(seed))

    def command(self) -> str:
        """Return the `goia train` command that repeats this run."""
        defaults = default_settings(self.algo, self.env_id, self.scenario, rows=True)
        if "observation" in self.models:  # their defaults depend on what the model returns
            defaults |= {"policy": None, "net_arch": None}
        if self.models:  # which may carry state
            defaults["gamma"] = None
        if self.settings["policy"] == "local":
            defaults["log_scale"] = True
        changed = {name: value for name, value in self.settings.items() if value != defaults[name]}
        words = ["goia", "train", "--env", self.env_id, "--algo", self.algo]
        words += ["--steps", str(self.steps), "--seed", str(self.seed)]
        words += scenario_options(self.scenarios, dict(self.over))
        if changed:
            words += ["--hyper", *(f"{name}={value_text(each)}" for name, each in changed.items())]
        return shlex.join(words + (["--models", "FILE.py:NAME"] if self.models else []))


def make_recipe(
    base: ScenarioLike | None,
    env_id: str | None = None,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    models: ModelsLike = None,
    over: Mix = (),
    fields: Mapping[str, Any] | None = None,
) -> Recipe:
    """Check the arguments of `train`, try one frame with them, and return them as a `Recipe`."""
    is_dqn = plain_name(getattr(algo, "__name__", algo)) == "dqn"
    task, base = task_and_scenario(env_id, base, THRESHOLD_DISCRETE if is_dqn else THRESHOLD)
    env_id, algo, models = task.env_id, algorithm_name(algo, task.env_id), as_models(models)
    scenarios = tuple(derive_scenario(base, fields, point) for point in grid_points(dict(over)))
    if len({accounting(each, models) for each in scenarios}) > 1:
        scenarios = tuple(each.replace(delivery=each.delivery or "verified") for each in scenarios)
    scenario = scenarios[0]
    if not isinstance(settings, Mapping | None):
        raise GoiaError(f"settings must be a mapping such as {{'gamma': 0.9}}, not {settings!r}.")
    recipe = Recipe(
        env_id=env_id,
        scenario=scenario,
        algo=algo,
        settings=read_settings(
            _with_discount(settings or {}, algo, env_id, scenario, models),
            algo,
            env_id,
            scenario,
            rows=has_rows(scenario, env_id, models),
            own_reward=models.reward is not None,
        ),
        steps=default_steps(algo, env_id, scenario),
        seed=0,
        models=models.names(),
        observation_size=0,
        over=over,
        mixed=scenarios if over else (),
    ).with_seed(seed)
    if steps is not None:
        recipe = recipe.with_steps(steps)
    require_one_task(recipe.scenarios, over, env_id)
    recipe = dataclasses.replace(recipe, observation_size=_observation_size(recipe, models))
    _check_memory(recipe)
    warn_of_unused_settings(settings or {}, recipe.settings, recipe.steps)
    return recipe


def _with_discount(
    settings: Mapping[str, Any], algo: str, env_id: str, scenario: Scenario, models: Models
) -> Mapping[str, Any]:
    """Return a user's `settings`, with a high default gamma if their `models` carry state."""
    given = set(map(plain_name, settings))
    if "gamma" in given or not carries_state(scenario, env_id, models):
        return settings
    unset = default_settings(algo, env_id, scenario, rows=True).keys() - given
    has_one_theta = env_id in (THRESHOLD, THRESHOLD_DISCRETE)
    ahead = _LONG_ROLLOUTS if algo == "ppo" and has_one_theta else _LOOKING_AHEAD
    return {**{name: each for name, each in ahead.items() if name in unset}, **settings}


def _observation_size(recipe: Recipe, models: Models) -> int:
    """Play one frame and return the observation's size, so that a broken model fails early."""
    scenarios, members = recipe.scenarios, recipe.settings["n_envs"]
    if len(scenarios) > (worlds := members // recipe.settings.get("copies", 1)):
        raise GoiaError(
            f"This mix has {len(scenarios)} scenarios, but only {worlds} worlds are played at "
            "once. Raise the setting n_envs, or take fewer values."
        )
    sizes = set()
    for scenario in scenarios:
        trial = GoiaVectorEnv(
            members // len(scenarios), scenario, env_id=recipe.env_id, models=models
        )
        sizes.add(random_frames(trial, 1, base_seed("training", recipe.seed), 0)[0].shape[1])
    if len(sizes) > 1:
        raise GoiaError(
            f"A mix over {' and '.join(dict(recipe.over))} changes the size of what the "
            "observation model returns. Give it one size, or train on one value."
        )
    return int(sizes.pop())


def _check_memory(recipe: Recipe) -> None:
    """Raise `GoiaError` if the estimated memory for training is above `_MAX_TRAINING_BYTES`."""
    settings = recipe.settings
    on_policy = "n_steps" in settings
    stored = settings["n_envs"] * settings["n_steps"] if on_policy else 2 * settings["buffer_size"]
    batch = settings.get("batch_size", stored)
    rows = recipe.scenario.num_ues if settings["policy"] != "mlp" else 1
    # Both networks keep each layer's input, output and their gradients.
    floats = 2 * stored * recipe.observation_size + 8 * batch * rows * sum(settings["net_arch"])
    if 4 * floats > _MAX_TRAINING_BYTES:
        sizes = ("n_envs", "n_steps", "buffer_size", "batch_size")
        raise GoiaError(
            f"Training would take about {4 * floats / 2**30:.0f} GiB, over the limit of "
            f"{_MAX_TRAINING_BYTES // 2**30}. Lower num_ues, or the settings "
            f"{', '.join(name for name in sizes if name in settings)}."
        )


def write_recipe(folder: Path, recipe: Recipe) -> None:
    """Write `run.json`, and a copy of each site, into a run's folder."""
    versions = {"goia-env": goia_env.__version__, "python": platform.python_version()}
    scenario, over = recipe.scenario.to_dict(), dict(recipe.over)
    mixed = [
        {name: value for name, value in each.to_dict().items() if value != scenario[name]}
        for each in recipe.mixed
    ]
    _swap_sites([scenario, *mixed], over, lambda site: site.contents._copy_name)
    document = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "command": recipe.command(),
        **vars(recipe),
        "scenario": scenario,
        "over": written_axes(over),
        "mixed": mixed,  # each scenario's differences from the first
        "versions": versions | {name: importlib.metadata.version(name) for name in _LIBRARIES},
    }
    save_copies(folder, recipe.scenarios)
    write_text(folder / RECIPE_FILE, json.dumps(document, indent=2, default=dict) + "\n")


def _swap_sites(
    scenarios: list[dict[str, Any]], over: dict[str, Any], swap: Callable[[Any], Any]
) -> None:
    """Replace each value of the key "site" in `scenarios` and `over` by `swap(site)`, in place."""
    for scenario in scenarios:
        if scenario.get("site") is not None:
            scenario["site"] = swap(scenario["site"])
    if "site" in over:
        over["site"] = [None if site is None else swap(site) for site in over["site"]]


def read_recipe(folder: Path) -> Recipe:
    return read_recipe_files(folder)[0]


def read_recipe_files(folder: Path) -> tuple[Recipe, dict[str, bytes]]:
    """Return a run's `Recipe`, and by name the bytes of `run.json` and of its sites' files."""
    try:
        return read_file_or_copy(folder, RECIPE_FILE, parse_recipe)
    except LostFileError:
        if (folder / RECIPE_FILE).exists():
            raise
    if runs := sorted(file.parent for file in folder.glob(f"*/{RECIPE_FILE}")):
        raise GoiaError(f"{folder} holds {len(runs)} runs. Name one, such as {quoted(runs[0])}")
    raise GoiaError(f"There is no run in {folder}. Name a folder that holds a {RECIPE_FILE}.")


def parse_recipe(file: Path, content: bytes) -> tuple[Recipe, dict[str, bytes]]:
    document = json.loads(content)
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise GoiaError(f"{file} was not written by goia train. Give the folder of a goia run.")
    check_format_version(document.get("format_version"), _FORMAT_VERSION, file)
    files = {RECIPE_FILE: content}

    def site_in(name: Any) -> Any:
        site, files[name] = read_copy_of_site(file.parent, name)
        return site

    try:
        scenarios = [document["scenario"], *document.setdefault("mixed", [])]
        _swap_sites(scenarios, document.setdefault("over", {}), site_in)
        if document["format_version"] == 1:
            _keep_accounting(document)
        return _from_document(document), files
    except KeyError as missing:
        raise GoiaError(f"{file} is damaged: it lacks {missing}. Copy the run again.") from None
    except (ValueError, TypeError, AttributeError) as problem:
        raise GoiaError(f"{file} is damaged: {problem}") from None


def _keep_accounting(document: dict[str, Any]) -> None:
    """Write into a run.json of version 1, `document`, the `delivery` that the run trained with.

    It is left unset only where today's default gives the same in every scenario of the run.
    """
    first, models = document["scenario"], document["models"]
    changes = document["mixed"] or grid_points(document["over"])
    is_set = any(from_version_1(first | each, models)["delivery"] for each in changes)
    first["delivery"] = first.get("delivery", "assumed") if is_set else None


def _from_document(document: dict[str, Any]) -> Recipe:
    env_id = task_for(document["env_id"]).env_id
    algo = algorithm_name(document["algo"], env_id)
    scenario, models = load_scenario(dict(document["scenario"])), dict(document["models"])
    rows = has_rows(scenario, env_id, as_models(None))
    recipe = Recipe(
        env_id=env_id,
        scenario=scenario,
        algo=algo,
        settings=read_settings(
            stored_settings(document["settings"], algo), algo, env_id, scenario, rows=rows
        ),
        steps=0,
        seed=0,
        models=models,
        observation_size=whole_number(
            "observation_size", document["observation_size"], 1, _MAX_OBSERVATION_SIZE
        ),
        over=read_mix(document["over"]),
        mixed=tuple(load_scenario(document["scenario"] | each) for each in document["mixed"]),
    )
    return recipe.with_steps(document["steps"]).with_seed(document["seed"])
