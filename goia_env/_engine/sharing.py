"""Simulators whose frames begin alike, so that one moves the UEs and draws the values for all."""

import pickle

from goia_env._engine.simulator import Simulator
from goia_env._stages.plan import parameters

# The arrays that no action can change. A plan that begins its frames with any other shares nothing.
_WORLD = {"seed", "episode", "frame", "finished", "key", "positions", "values", "load_level"}


def world_key(simulator: Simulator) -> bytes | None:
    """Equal for simulators that can `follow` each other, and None if this one can follow none."""
    plan = simulator._plan
    steps = (*plan.start, *plan.begin)
    names = {name for step in steps for name in parameters(step)[1:]} - plan.rooms.keys()
    arrays = names & vars(simulator.state).keys()
    if plan.models.names() or not arrays <= _WORLD:
        return None
    numbers = [
        plan.constants[name] if name in plan.constants else getattr(plan.scenario, name)
        for name in sorted(names - arrays)
    ]
    return pickle.dumps((steps, plan.scenario.num_ues, numbers))


def follow(simulator: Simulator, leader: Simulator) -> None:
    """Let a new simulator play in the world of `leader`, which must reset and step after it."""
    vars(simulator.state).update({name: getattr(leader.state, name) for name in _WORLD})
    simulator._plan.start, simulator._plan.begin = [], []
