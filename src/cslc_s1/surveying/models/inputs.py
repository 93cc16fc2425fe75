"""Which geophysical models a survey uses, and their files. Light enough for `--help` to import."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from cslc_s1.errors import ConfigError

Troposphere = Literal["static", "vmf", "gnss", "weather"]
TROPOSPHERES: tuple[str, ...] = get_args(Troposphere)
MeanPole = Literal["2010", "2018"]
MEAN_POLES: tuple[str, ...] = get_args(MeanPole)
EFFECTS = (
    "solid_tide",
    "ocean_loading",
    "atmospheric_tidal_loading",
    "pole_tide",
    "ocean_pole_tide",
    "non_tidal_loading",
)
TROPOSPHERE_FILES = {
    "vmf": ("vmf", "orography"),
    "gnss": ("zenith_delays", "gpt2"),
    "weather": ("weather", "geoid"),
}
_OPTIONAL = {"geoid"}


def _one(meaning: str) -> dict[str, Any]:
    return {"help": meaning, "nargs": None}


def _many(meaning: str) -> dict[str, Any]:
    return {"help": meaning, "nargs": "+"}


def option_of(name: str) -> str:
    """Return the command's option for a field of `ModelInputs`."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class ModelInputs:
    """The choice of a survey's geophysical models, and their files.

    Each field with metadata is the path option `option_of(name)`, with that help and nargs.
    """

    troposphere: Troposphere = "static"
    skip: frozenset[str] = frozenset()  # names that are not among EFFECTS are the caller's own
    mean_pole: MeanPole = "2010"  # of both pole tides: "2018" goes with ITRF2020 coordinates

    vmf: tuple[Path, ...] = field(
        default=(), metadata=_many("for vmf: VMF1 or VMF3 grids around each pass, or folders")
    )
    orography: Path | None = field(
        default=None, metadata=_one("for vmf: heights of the grid's nodes (orography_ell)")
    )
    zenith_delays: tuple[Path, ...] = field(
        default=(), metadata=_many("for gnss: SINEX_TRO files, or folders")
    )
    gpt2: Path | None = field(default=None, metadata=_one("for gnss: the GPT2 grid (gpt2_5.grd)"))
    weather: tuple[Path, ...] = field(
        default=(), metadata=_many("for weather: RAiDER NetCDF cubes, or folders")
    )
    geoid: Path | None = field(
        default=None, metadata=_one("for weather: raster of geoid heights, such as EGM96")
    )

    ocean_loading: Path | None = field(
        default=None, metadata=_one("BLQ coefficients of the reflectors or a station nearby")
    )
    atmospheric_tidal_loading: Path | None = field(
        default=None, metadata=_one("Ray and Ponte's grid (s1_s2_def_ce.dat)")
    )
    earth_orientation: Path | None = field(
        default=None, metadata=_one("IERS finals2000A (default: astropy-iers-data's)")
    )
    ocean_pole_tide: Path | None = field(
        default=None, metadata=_one("Desai's grid (opoleloadcoefcmcor.txt.gz)")
    )
    non_tidal_loading: Path | None = field(
        default=None, metadata=_one("table of time, east_m, north_m, up_m and maybe site")
    )

    def __post_init__(self) -> None:
        if self.troposphere not in TROPOSPHERES:
            raise ConfigError(
                f"There is no troposphere {self.troposphere!r}. Choose {', '.join(TROPOSPHERES)}."
            )
        if self.geoid and self.troposphere != "weather":
            raise ConfigError("--geoid serves only --troposphere weather. Leave it out.")
        for model, names in TROPOSPHERE_FILES.items():
            given = [option_of(name) for name in names if getattr(self, name)]
            absent = [option_of(n) for n in names if not (getattr(self, n) or n in _OPTIONAL)]
            if model == self.troposphere and absent:
                raise ConfigError(f"--troposphere {model} needs {' and '.join(absent)}.")
            if model != self.troposphere and given:
                raise ConfigError(
                    f"{given[0]} is not used by --troposphere {self.troposphere}. "
                    f"Add --troposphere {model}, or leave it out."
                )
