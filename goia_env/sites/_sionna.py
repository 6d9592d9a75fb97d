"""Paths from Sionna RT, which is imported only when a scene is made."""

from __future__ import annotations

import contextlib
import inspect
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError, suggest
from goia_env._support.seeds import whole_number
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S
from goia_env.sites._paths import Paths

_DEFAULT_OPTIONS = {"max_depth": 3, "samples_per_src": 20_000}
# Sionna's memory grows with links x samples x depth. These limits keep it near 1.5 GiB.
_RAYS_AT_ONCE = 6_000_000
_APS_AT_ONCE = 12
_OLDEST_LLVM = 16  # 14 and 15 abort the process


class SionnaScene:
    """A tracer that runs Sionna RT, with one isotropic, vertically polarised antenna at each end.

    The scene's coordinates are the scenario's, whose area is centred on the origin.

    Args:
        scene: a Mitsuba XML file, or a loaded `sionna.rt.Scene`, which is left as it was.
        max_paths: how many of a link's strongest paths are kept.
        options: for `sionna.rt.PathSolver`, such as `diffraction=True`. The defaults are
            Sionna's, but for `max_depth=3` and `samples_per_src=20_000`.
    """

    def __init__(self, scene: Any, *, max_paths: int = 32, **options: Any) -> None:
        self._max_paths = whole_number("max_paths", max_paths, 1)
        is_file = isinstance(scene, str | os.PathLike)
        if is_file and not Path(scene).expanduser().is_file():
            raise GoiaError(f"There is no scene file {os.fspath(scene)!r}. Check the path.")
        self._rt = _import_sionna()
        self._scene = self._load(Path(scene).expanduser()) if is_file else scene
        if not isinstance(self._scene, self._rt.Scene):
            raise GoiaError(
                f"scene must be an XML file or a sionna.rt.Scene, not a {type(scene).__name__}."
            )
        self._solver = self._rt.PathSolver(deterministic=True)
        known = sorted(inspect.signature(self._solver).parameters.keys() - {"scene"})
        known.remove("synthetic_array")  # the survey builds the arrays
        for name in options.keys() - known:
            raise GoiaError(f"SionnaScene has no option {name!r}. {suggest(name, known)}")
        self._options = _DEFAULT_OPTIONS | options
        depth = whole_number("max_depth", self._options["max_depth"], 0)
        samples = whole_number("samples_per_src", self._options["samples_per_src"], 1)
        self._links_at_once = max(_RAYS_AT_ONCE // max(depth * samples, 20_000), 1)

    def _load(self, path: Path) -> Any:
        try:
            return self._rt.load_scene(str(path))
        except Exception as problem:  # from Python's XML parser, Mitsuba or Sionna
            raise GoiaError(
                f"Sionna cannot load {path} ({_one_line(problem)}). It needs a Mitsuba XML scene "
                "with radio materials, beside its meshes."
            ) from None

    def __call__(self, aps_m: Floats, ues_m: Floats, scenario: Scenario) -> Paths:
        """Trace the paths between every place and every AP.

        Args:
            aps_m: (L, 3), the APs' positions.
            ues_m: (S, 3), the places to trace.
            scenario: gives the carrier.

        Returns:
            The strongest `max_paths` paths of each link.
        """
        aps_m, ues_m = np.asarray(aps_m, np.float64), np.asarray(ues_m, np.float64)
        shape = len(ues_m), len(aps_m), self._max_paths
        paths = Paths(np.zeros(shape, np.complex128), np.zeros(shape), np.zeros((*shape, 3)))
        aps_at_once = min(len(aps_m), _APS_AT_ONCE, self._links_at_once)
        with self._borrowed_scene(scenario.carrier_hz):
            for aps in _slices(len(aps_m), aps_at_once):
                for ues in _slices(len(ues_m), self._links_at_once // aps_at_once):
                    for whole, part in zip(paths, self._trace(aps_m[aps], ues_m[ues]), strict=True):
                        whole[ues, aps, : part.shape[2]] = part
        return paths

    @contextlib.contextmanager
    def _borrowed_scene(self, carrier_hz: float) -> Iterator[None]:
        """Set the scene's carrier and antennas, and restore them and its devices afterwards."""
        scene = self._scene
        devices = [*scene.transmitters.values(), *scene.receivers.values()]
        frequency, arrays = scene.frequency, (scene.tx_array, scene.rx_array)
        try:
            try:
                scene.frequency = carrier_hz
            except ValueError as problem:
                raise GoiaError(
                    f"The scene's materials do not cover carrier_hz={carrier_hz:g} "
                    f"({_one_line(problem)}). Change the carrier or the material."
                ) from None
            scene.tx_array = scene.rx_array = self._rt.PlanarArray(
                num_rows=1, num_cols=1, pattern="iso", polarization="V"
            )
            yield
        finally:
            self._set_devices(devices)
            scene.frequency = frequency
            for name, array in zip(("tx_array", "rx_array"), arrays, strict=True):
                if array is not None:  # Sionna cannot unset one
                    setattr(scene, name, array)

    def _set_devices(self, devices: list[Any]) -> None:
        for name in [*self._scene.transmitters, *self._scene.receivers]:
            self._scene.remove(name)
        for device in devices:
            self._scene.add(device)

    def _trace(self, aps_m: Floats, ues_m: Floats) -> Paths:
        """Run the solver once. The channel is reciprocal, and it is cheaper if the APs transmit."""
        rt = self._rt
        self._set_devices(
            [rt.Transmitter(f"goia-ap-{n}", position=at) for n, at in enumerate(aps_m.tolist())]
            + [rt.Receiver(f"goia-ue-{n}", position=at) for n, at in enumerate(ues_m.tolist())]
        )
        found = self._solver(self._scene, **self._options)
        real, imaginary = (np.array(part, np.float64)[:, 0, :, 0] for part in found.a)
        amplitudes = np.where(np.array(found.valid), real + 1j * imaginary, 0)
        strongest = np.argsort(-np.abs(amplitudes), axis=-1, kind="stable")[..., : self._max_paths]
        amplitudes = np.take_along_axis(amplitudes, strongest, axis=-1)
        delays_s, zenith, azimuth = (
            np.where(amplitudes != 0, np.take_along_axis(np.array(each, float), strongest, -1), 0)
            for each in (found.tau, found.theta_t, found.phi_t)
        )
        level = np.sin(zenith)
        directions = np.stack(
            [level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1
        )
        return Paths(amplitudes, delays_s * SPEED_OF_LIGHT_M_S, directions)


def _import_sionna() -> Any:
    """Import `sionna.rt`, or raise an error that says what to install."""
    try:
        import drjit

        backends = [name for name in ("CUDA", "Metal") if hasattr(drjit.JitBackend, name)]
        has_gpu = any(drjit.has_backend(getattr(drjit.JitBackend, name)) for name in backends)
        has_llvm = drjit.has_backend(drjit.JitBackend.LLVM)
        if not has_gpu and not (has_llvm and drjit.detail.llvm_version()[0] >= _OLDEST_LLVM):
            raise GoiaError(
                "Without a GPU, Sionna RT needs a recent LLVM. On Debian: apt install libllvm19, "
                "and set DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM-19.so."
            )
        import sionna.rt
    except ModuleNotFoundError:
        raise GoiaError(
            "A Sionna scene needs Sionna RT. Install it: pip install sionna-rt"
        ) from None
    return sionna.rt


def _slices(length: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, length, size)]


def _one_line(problem: Exception) -> str:
    return " ".join(str(problem).split())[:300]
