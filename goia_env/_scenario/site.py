"""The result of a survey, and its file format. `Scenario` imports this module."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from goia_env._scenario.values import count, read_named, real
from goia_env._support.errors import GoiaError
from goia_env._support.files import atomic_path
from goia_env._support.text import printable
from goia_env._support.versions import check_format_version

FORMAT_VERSION = 1
SHIPPED: Mapping[str, Path] = {"hall": Path(__file__).parents[1] / "sites" / "hall.npz"}
# The scenario's fields that a survey's result depends on, but for the power.
SITE_FIELDS = (
    "area_side_m",
    "area_depth_m",
    "num_aps",
    "ap_positions_m",
    "ap_bearings_deg",
    "num_antennas",
    "carrier_hz",
    "antenna_gain_dbi",
    "noise_power_dbm",
    "num_subcarriers",
    "num_symbols",
    "subcarrier_spacing_hz",
)
_SETTINGS = {
    "tx_power_dbm": real(-200, 200),
    "res": count(1, 100_000),
    "bandwidth_hz": real(1e3, 1e11),
    "cell_m": real(1e-3, 1e6),
    "ap_height_m": real(-1e4, 1e4),
    "ue_height_m": real(-1e4, 1e4),
    "seed": count(0, 2**32 - 1),
}
_ARRAYS = ("free", "gains", "errors_m", "spots_m", "racks")
_FORMAT = "goia-site"


def read_settings(**settings: Any) -> dict[str, Any]:
    """Check a survey's settings against their ranges, and return them as numbers."""
    return {name: read_named(name, _SETTINGS[name], value) for name, value in settings.items()}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Site:
    """The gains and position errors that `survey` measured on a grid, with its settings.

    The nx × ny cells tile the area exactly, with cell (0, 0) at the lowest x and y. A site cannot
    be changed, and equals any site with the same contents.

    Attributes:
        fields: the scenario's fields that come from the site.
        tx_power_dbm: the UE's power during the survey.
        res: the number of REs in one sounding, which is a UE's Q_loc on this site.
        bandwidth_hz: the band over which those REs are spread.
        cell_m: the side of a cell as asked for. Cells shrink to fit the area.
        ap_height_m: the height (z) of every AP.
        ue_height_m: the height (z) of every UE.
        seed: the seed of the spots and of the noise.
        free: (nx, ny), whether a UE can stand in the cell.
        gains: (nx, ny, L), the linear power gain to each AP, including the antenna gain.
        errors_m: (nx, ny, 2), the estimated position minus the true one.
        spots_m: (nx, ny, 2), where each cell was sounded.
        racks: (K, 5), each as (x0, x1, y0, y1, height). Empty if the tracer names none.
    """

    fields: Mapping[str, Any]
    tx_power_dbm: float
    res: int
    bandwidth_hz: float
    cell_m: float
    ap_height_m: float
    ue_height_m: float
    seed: int
    free: NDArray[np.bool_]
    gains: NDArray[np.float64]
    errors_m: NDArray[np.float64]
    spots_m: NDArray[np.float64]
    racks: NDArray[np.float64]

    def __post_init__(self) -> None:
        if set(self.fields) != set(SITE_FIELDS):
            raise GoiaError(f"A site's fields must be {', '.join(SITE_FIELDS)}.")
        clean = read_settings(**{name: getattr(self, name) for name in _SETTINGS})
        clean["fields"] = MappingProxyType({n: _as_tuples(self.fields[n]) for n in SITE_FIELDS})
        for name in _ARRAYS:
            clean[name] = np.array(getattr(self, name), "?" if name == "free" else "<f8", order="C")
            clean[name].flags.writeable = False
        vars(self).update(clean)
        self._check_arrays()

    def _check_arrays(self) -> None:
        """Raise if an array of the site has the wrong shape, or values that no survey can give."""
        grid = self.free.shape
        if len(grid) != 2:
            raise GoiaError(f"The site's free has shape {grid}, not (nx, ny).")
        for name, shape in (
            ("gains", (*grid, self.fields["num_aps"])),
            ("errors_m", (*grid, 2)),
            ("spots_m", (*grid, 2)),
            ("racks", (self.racks.size // 5, 5)),
        ):
            values = getattr(self, name)
            if values.shape != shape:
                raise GoiaError(f"The site's {name} have shape {values.shape}, not {shape}.")
            if not np.isfinite(values).all():
                raise GoiaError(f"The site's {name} hold NaN or infinity.")
        if not self.free.any():
            raise GoiaError("The site has nowhere to stand: none of its cells is free.")
        if (self.gains < 0).any() or not self.gains[self.free].any(axis=1).all():
            raise GoiaError(
                "The site's gains must be linear powers of at least 0, and above 0 at some AP in "
                "each free cell."
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Site:
        """Read a site from a file. No code in the file is run.

        Args:
            path: a file that `save` or `goia survey` wrote, or "hall" for the shipped site.

        Returns:
            The site.

        Raises:
            GoiaError: if the file is missing, damaged, or from a newer version.
        """
        name = printable(os.fspath(path))
        try:
            with Path(SHIPPED.get(name, path)).expanduser().open("rb") as file:
                return cls._read(file)
        except OSError as problem:
            raise GoiaError(
                f"Cannot read the site {name} ({problem.strerror or problem}). Check the path, "
                "or make the file with `goia survey`."
            ) from None
        except GoiaError as problem:
            raise GoiaError(f"{name}: {problem}") from None

    @classmethod
    def _read(cls, file: BinaryIO) -> Site:
        """Read a site from an open .npz file. Raise `GoiaError` if it is damaged or no site."""
        foreign = GoiaError("This is not a site's file. Make one with `goia survey`.")
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"])) if "header" in archive else None
                if not isinstance(header, dict) or header.pop("format", None) != _FORMAT:
                    raise foreign
                check_format_version(header.pop("format_version"), FORMAT_VERSION, "The site")
                contents = header | {name: archive[name] for name in _ARRAYS}
            try:
                return cls(**contents)
            except GoiaError as problem:
                raise GoiaError(f"{problem} Survey again with `goia survey`.") from None
        except GoiaError:
            raise
        except Exception:  # zipfile, zlib, NumPy and json each fail in several ways of their own
            raise GoiaError(
                "The site's file is cut short or damaged. Copy it again, or survey again with "
                "`goia survey`."
            ) from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the site as a NumPy archive, whole or not at all.

        Args:
            path: the file, whose name usually ends in `.npz`. An existing one is replaced.
        """
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        with atomic_path(Path(path).expanduser()) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, header=self._header(), **arrays)

    @functools.cached_property
    def digest(self) -> str:
        """A hexadecimal SHA-256 of the contents, however the file is named or packed."""
        digest = hashlib.sha256(self._header().encode())
        for name in _ARRAYS:
            values = getattr(self, name)
            digest.update(f"{name}{values.shape}".encode())
            digest.update(values.tobytes())
        return digest.hexdigest()

    @property
    def _copy_name(self) -> str:
        """The file name of the copy that keeps a run or a sweep readable without the original."""
        return f"site-{self.digest[:12]}.npz"

    def _header(self) -> str:
        """Return the site's format, settings and fields as the JSON that its file stores."""
        stamp = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        settings = {name: getattr(self, name) for name in _SETTINGS}
        return json.dumps({**stamp, **settings, "fields": dict(self.fields)}, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Site) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        nx, ny = self.free.shape
        return f"<Site {self.digest[:12]}: {nx} x {ny} cells, {self.fields['num_aps']} APs>"

    def __reduce__(self) -> tuple[Any, ...]:  # through the constructor, which freezes the arrays
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        state["fields"] = dict(self.fields)
        return functools.partial(type(self), **state), ()


def _as_tuples(value: Any) -> Any:
    """Convert nested lists, as JSON gives them, to the tuples that a scenario holds."""
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value
