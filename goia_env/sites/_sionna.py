"""Paths from Sionna RT, which is imported only when a scene is made."""

import contextlib
import inspect
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats
from goia_env._scenario.fields import Scenario
from goia_env._scenario.values import read_named, real, sequence
from goia_env._support.errors import GoiaError, suggest
from goia_env._support.seeds import whole_number
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S
from goia_env.sites._paths import Paths
from goia_env.sites._scene_checks import check_fit, enclosed_spots

_OWN_OPTIONS = ("max_paths", "centre_m", "keep_enclosed")
_DEFAULT_OPTIONS = {"max_depth": 3, "samples_per_src": 20_000}
# Sionna's memory grows with links x samples x depth. These limits keep it near 1.5 GiB.
_RAYS_AT_ONCE = 6_000_000
_APS_AT_ONCE = 12
_OLDEST_LLVM = 16  # 14 and 15 abort the process


class _MaterialError(GoiaError):
    """One of the scene's materials is not defined at the carrier."""

    def __str__(self) -> str:
        carrier_hz, cause = self.args
        return (
            f"The scene's materials do not cover carrier_hz={carrier_hz:g} ({_one_line(cause)}). "
            "Change the carrier or the material."
        )


class SionnaScene:
    """A tracer that runs Sionna RT, with one isotropic, vertically polarised antenna at each end.

    The scene must be in metres, with z up. Before tracing, `survey` checks that the scenario's
    area lies in it, and leaves out the cells inside closed objects.

    Args:
        scene: a Mitsuba XML file, or a loaded `sionna.rt.Scene`, which is left as it was.
        max_paths: how many of a link's strongest paths are kept.
        centre_m: the point (x, y) or (x, y, z) of the scene at which the floor of the area has its
            centre. By default the origin. The APs' positions and all heights count from there.
        keep_enclosed: whether UEs may stand where walls close them off from every AP and from
            the sky, as in a building or in a room with shut doors.
        options: for `sionna.rt.PathSolver`, such as `diffraction=True`. The defaults are
            Sionna's, but for `max_depth=3` and `samples_per_src=20_000`.

    Raises:
        GoiaError: if Sionna RT is not installed, or cannot load the scene.
    """

    def __init__(
        self,
        scene: Any,
        *,
        max_paths: int = 32,
        centre_m: ArrayLike | None = None,
        keep_enclosed: bool = False,
        **options: Any,
    ) -> None:
        self._max_paths = whole_number("max_paths", max_paths, 1)
        self._keep_enclosed = keep_enclosed
        self._centre_m = np.zeros(3) if centre_m is None else _read_centre(centre_m)
        is_file = isinstance(scene, str | os.PathLike)
        if is_file and not Path(scene).expanduser().is_file():
            raise GoiaError(f"There is no scene file {os.fspath(scene)!r}. Check the path.")
        self._rt = _import_sionna()
        self._scene: Any = scene
        if is_file:
            self._path, self._scene = Path(scene).expanduser().absolute(), None
            with contextlib.suppress(_MaterialError):  # it is loaded again for the real carrier
                self._scene = self._load(self._rt.DEFAULT_FREQUENCY)
        elif not isinstance(scene, self._rt.Scene):
            raise GoiaError(
                f"scene must be an XML file or a sionna.rt.Scene, not a {type(scene).__name__}."
            )
        self._solver = self._rt.PathSolver(deterministic=True)
        known = sorted(inspect.signature(self._solver).parameters.keys() - {"scene"})
        known.remove("synthetic_array")  # the survey builds the arrays
        for name in options.keys() - known:
            raise GoiaError(
                f"SionnaScene has no option {name!r}. {suggest(name, [*known, *_OWN_OPTIONS])}"
            )
        self._options = _DEFAULT_OPTIONS | options
        depth = whole_number("max_depth", self._options["max_depth"], 0)
        samples = whole_number("samples_per_src", self._options["samples_per_src"], 1)
        self._links_at_once = max(_RAYS_AT_ONCE // max(depth * samples, 20_000), 1)

    def _load(self, carrier_hz: float) -> Any:
        """Load the scene's file, with its materials evaluated at this carrier."""
        # Loading evaluates the materials, and Sionna has no argument for the frequency.
        usual_hz, self._rt.scene.DEFAULT_FREQUENCY = self._rt.scene.DEFAULT_FREQUENCY, carrier_hz
        try:
            return self._rt.load_scene(str(self._path))
        except Exception as problem:  # from Python's XML parser, Mitsuba or Sionna
            if "not defined for this frequency" in str(problem):
                raise _MaterialError(carrier_hz, problem) from None
            raise GoiaError(
                f"Sionna cannot load {self._path} ({_one_line(problem)}). It needs a Mitsuba XML "
                "scene with radio materials, beside its meshes."
            ) from None
        finally:
            self._rt.scene.DEFAULT_FREQUENCY = usual_hz

    def _loaded_scene(self, carrier_hz: float) -> Any:
        """Return the Sionna scene, and load it at `carrier_hz` if it is not loaded yet."""
        if self._scene is None:
            self._scene = self._load(carrier_hz)
        return self._scene

    def _spots_to_leave_out(self, aps_m: Floats, ues_m: Floats, scenario: Scenario) -> Bools:
        """Return a mask (S,) of the UE places inside closed objects, unless `keep_enclosed`.

        With `keep_enclosed` the mask is all false. Either way, check that the scenario's area lies
        in the scene.
        """
        geometry = self._loaded_scene(scenario.carrier_hz).mi_scene
        if geometry.shapes():  # else it is free space
            bounds_m = np.array([geometry.bbox().min, geometry.bbox().max], np.float64)
            check_fit(bounds_m, self._centre_m, np.array(scenario.area_size_m), ues_m[0, 2])
            if not self._keep_enclosed:
                return enclosed_spots(ues_m, aps_m, self._cast)
        return np.zeros(len(ues_m), np.bool_)

    def _cast(self, origins_m: Floats, directions: Floats) -> Floats:
        """Return the distance along each ray to the scene's first surface, or infinity."""
        import mitsuba as mi

        origins, along = (
            np.ascontiguousarray(each.T, np.float32)
            for each in (origins_m + self._centre_m, directions)
        )
        rays = mi.Ray3f(mi.Point3f(origins), mi.Vector3f(along))
        return np.array(self._scene.mi_scene.ray_intersect_preliminary(rays).t, np.float64)

    def __call__(self, aps_m: Floats, ues_m: Floats, scenario: Scenario) -> Paths:
        """Trace the paths between every place and every AP.

        Args:
            aps_m: (L, 3), the APs' positions.
            ues_m: (S, 3), the places to trace.
            scenario: gives the carrier.

        Returns:
            The strongest `max_paths` paths of each link.
        """
        aps_m, ues_m = self._centre_m + aps_m, self._centre_m + ues_m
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
        """Set the Sionna scene's carrier and antennas within a `with` block.

        Afterwards, restore them and the scene's transmitters and receivers.
        """
        scene = self._loaded_scene(carrier_hz)
        devices = [*scene.transmitters.values(), *scene.receivers.values()]
        frequency, arrays = scene.frequency, (scene.tx_array, scene.rx_array)
        try:
            try:
                scene.frequency = carrier_hz
            except ValueError as problem:
                raise _MaterialError(carrier_hz, problem) from None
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
        in_phase, quadrature = (np.array(part, np.float64)[:, 0, :, 0] for part in found.a)
        amplitudes = np.where(np.array(found.valid), in_phase + 1j * quadrature, 0)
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


def _read_centre(centre_m: ArrayLike) -> Floats:
    """Return `centre_m` as a point (x, y, z), with z = 0 if it has only two coordinates."""
    point = read_named("centre_m", sequence(real(-1e8, 1e8), 2, 3, "[60, 30]"), centre_m)
    return np.array([*point, 0.0][:3])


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
