"""The survey protocol's troposphere and ground-motion models, loaded from a user's files."""

from dataclasses import dataclass
from datetime import datetime

from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.solid_tide import solid_tide_enu_m
from cslc_s1.corrections.troposphere import static_troposphere_shift_m
from cslc_s1.errors import ConfigError
from cslc_s1.geometry import Sighting
from cslc_s1.workflows.model_inputs import EFFECTS, TROPOSPHERES, ModelInputs

__all__ = ["EFFECTS", "TROPOSPHERES", "GroundMotion", "ModelInputs", "Models", "load_models"]


@dataclass(frozen=True, kw_only=True)
class SlantDelay:
    """One-way metres by which the image shows a target farther away.

    The parts are "static", or "dry" and "wet", with "gradient" too from GNSS.
    """

    parts_m: dict[str, float]

    @property
    def total_m(self) -> float:
        return sum(self.parts_m.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class GroundMotion:
    """Each of `EFFECTS` is in one of the two: its metres east, north and up, or why not."""

    enu_m: dict[str, FloatArray]
    not_applied: dict[str, str]


@dataclass(frozen=True, eq=False)
class Models:
    """Times are naive UTC."""

    inputs: ModelInputs

    def troposphere(self, site_name: str, sighting: Sighting, when: datetime) -> SlantDelay:
        """The delay at one point. Raises CoverageError if the files miss its place or time."""
        if self.inputs.troposphere != "static":
            raise ConfigError("Only the static troposphere has landed.")
        delay_m = static_troposphere_shift_m(sighting.height_m, sighting.cos_incidence)
        return SlantDelay(parts_m={"static": delay_m.item()})

    def ground_motion(
        self, site_name: str, lon_deg: float, lat_deg: float, height_m: float, when: datetime
    ) -> GroundMotion:
        """Every effect at one site; an effect without input for it is listed as not applied."""
        enu_m = {}
        if "solid_tide" not in self.inputs.skip:
            enu_m["solid_tide"] = solid_tide_enu_m(lon_deg, lat_deg, when)
        return GroundMotion(
            enu_m=enu_m,
            not_applied={
                name: "skipped" if name in self.inputs.skip else "no input"
                for name in EFFECTS
                if name not in enu_m
            },
        )


def load_models(inputs: ModelInputs) -> Models:
    """Read the models' files."""
    return Models(inputs)
