"""What a picture shows, read from a simulator."""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats, Ints
from goia_env._engine.simulator import Simulator
from goia_env._models.interface import Outcome

_FIELD_DEVIATIONS = 2.0  # that the colours span, on each side


class Scene(NamedTuple):
    """All that the renderer draws of one environment's last frame: outcomes, positions and text."""

    outcome: Outcome
    fixes_m: Floats  # (U, 2)
    copies: Ints  # (U, D) each UE's push REs, or -1
    fields: Floats | None  # (2, U) the true field and the twin's
    places_m: Floats  # (U, 2) where those hold
    twin_places_m: Floats | None  # (U, 2) where a fleet's twin believes the UEs are
    counts: str
    score: str
    so_far: str


def scene_of(simulator: Simulator, world: int, reward_so_far: float) -> Scene:
    """Return all that the renderer draws of the last frame of environment `world` in a batch."""
    state = simulator.state
    frames, outcome = int(state.frame[world]), simulator.outcome(world)
    if frames == 0:
        outcome = outcome._replace(positions_m=state.positions[world].T)
    copies = outcome.push_res[:, None]
    if hasattr(state, "copies"):  # those of the contenders, in order
        copies = np.pad(copies, [(0, 0), (0, state.copies.shape[2] - 1)], constant_values=-1)
        contended = outcome.attempted & ~outcome.polled
        copies[contended] = state.last_copies[world, : contended.sum()]
    fields, places = None, outcome.positions_m
    if hasattr(state, "last_field"):
        fields = np.stack([state.last_field[world], state.last_twin[world]])
        places = state.places[world].T
        if frames == 0:  # the twin starts exact
            fields = np.stack([state.twin_means[world]] * 2)
    twin_places = None
    if hasattr(state, "last_twin_places"):
        twin_places = state.last_twin_places[world].T if frames else outcome.positions_m
    counts = f"Frame {frames}: {outcome.scheduled.sum()} scheduled, "
    if simulator.scenario.push_slots:
        theta = _threshold_text(simulator.thresholds()[world]) if frames else ""
        pushed, heard = outcome.attempted.sum(), outcome.heard.sum()
        counts = f"Frame {frames}{theta}: {pushed} pushed, {heard} heard, "
    counts += f"{outcome.delivered.sum()} delivered"
    scores = _scores(simulator, world, reward_so_far)
    fixes = simulator.fixes(world)
    return Scene(outcome, fixes, copies, fields, places, twin_places, counts, *scores)


def _threshold_text(thresholds: Floats) -> str:
    """Return a caption's text on the thresholds, such as ", θ = 0.7" or ", θ from 0.20 to 0.90".

    Return "" if there are several and each is 0 or 1, as for an action that just admits UEs.
    """
    if len(thresholds) > 1 and np.isin(thresholds, (0, 1)).all():  # each UE just says yes or no
        return ""
    if np.ptp(thresholds) == 0:
        return f", θ = {round(thresholds[0], 4):g}"
    return f", θ from {thresholds.min():.2f} to {thresholds.max():.2f}"


def _scores(simulator: Simulator, world: int, reward_so_far: float) -> tuple[str, str]:
    """Return two captions for environment `world`: on its last frame, and on its episode so far.

    The first gives the VoI delivered, or the digital twin's error if there is a twin. The second
    gives the total reward, or the twin's mean error where the reward is minus that error.
    """
    state, so_far = simulator.state, f"Reward so far {reward_so_far:.2f}"
    if simulator.scenario.objective == "age":
        return f"AoI {state.aoi_frames[world]:.1f}", so_far
    if not hasattr(state, "twin_error"):
        return f"VoI {state.voi[world]:.2f}", so_far
    frames = state.frame[world]
    if simulator.scenario.objective == "twin" and simulator.models.reward is None and frames:
        so_far = f"Mean so far {abs(reward_so_far) / frames:.4f}"
    return f"Twin's error {state.twin_error[world]:.4f}", so_far


def field_range(simulator: Simulator) -> tuple[float, float] | None:
    """Return (low, high) for the colour scale of the field that the UEs sense, or None if none.

    That is a recording's 1% and 99% quantiles, or else ±2 standard deviations at an episode's end.
    """
    if not hasattr(simulator.state, "last_field"):
        return None
    if (recording := simulator.models.field) is not None:
        low, high = np.quantile(recording.readings, [0.01, 0.99])
        return float(low), float(max(high, low + 1))
    memory, frames = simulator.scenario.field_memory, simulator.scenario.frames_per_episode
    lasting = frames if memory == 1 else (1 - memory ** (2 * frames)) / (1 - memory**2)
    reach = _FIELD_DEVIATIONS * np.sqrt(
        lasting * simulator.state.step_covariances[:, 0, 0, 0].max()
    )
    return -float(reach), float(reach)
