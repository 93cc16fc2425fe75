"""The inputs of a survey's corrections, read once and applied to each look."""

import functools
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from pyproj import Transformer

from cslc_s1.ancillary.plates import YEAR_S
from cslc_s1.ancillary.reflectors import Reflector, ReflectorPosition
from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.plate_motion import drift_enu_m
from cslc_s1.errors import CoverageError
from cslc_s1.geometry.ellipsoid import length, local_axes
from cslc_s1.io.tables import read_table
from cslc_s1.surveying.calibration import read_timing_offsets
from cslc_s1.surveying.look import Look
from cslc_s1.surveying.models.ground_motion import GroundMotion
from cslc_s1.surveying.models.ionosphere import IonexIndex, IonosphereDelay, ionosphere_delay
from cslc_s1.surveying.models.troposphere import SlantDelay, delay_source
from cslc_s1.surveying.request import ITRF_EPSG, SurveyRequest
from cslc_s1.surveying.result import SKIPPED, Effect, Result, Shift, displaced, predict_in_image

_AXES = ("east_m", "north_m", "up_m")
_LONGEST_APEX_M = 10.0


class Predictor:
    """A callable that predicts looks with the models and offsets that a request names."""

    def __init__(self, request: SurveyRequest, reflectors: Sequence[Reflector]) -> None:
        self._request, self._skip = request, request.models.skip
        self._ground = GroundMotion(request.models)
        self._troposphere = delay_source(request.models)
        self._compared = {o.troposphere: delay_source(o) for o in request.other_tropospheres}
        self._constants = read_timing_offsets(request.calibration) if request.calibration else {}
        self._apexes_m: Mapping[str, list[float]] = {}
        if request.apex_offsets:
            names = {reflector.name for reflector in reflectors}
            self._apexes_m = read_apex_offsets(request.apex_offsets, names)
        self._tec = IonexIndex(request.tec)

    def __call__(self, look: Look, given_m: Mapping[str, float] | None = None) -> Result:
        """Return a result that awaits its measurement, or names the model that misses it.

        `given_m` may hold the user's own "troposphere_m" and "ionosphere_m", which come first.
        """
        given_m = given_m or {}
        try:
            tropospheres = self._tropospheres(look, given_m.get("troposphere_m"))
            ionosphere = self._ionosphere(look, given_m.get("ionosphere_m"))
        except CoverageError as error:
            return Result(look=look, status="no_model", reason=str(error))
        troposphere = next(iter(tropospheres.values()), None)
        effects: dict[str, Effect] = {
            "troposphere": Shift(troposphere.total_m) if troposphere else SKIPPED,
            "ionosphere": ionosphere if isinstance(ionosphere, str) else Shift(ionosphere.delay_m),
            **self._offsets(look),
            **self._motion(look),
        }
        prediction = replace(
            predict_in_image(look, effects, self._skip),
            troposphere_source=troposphere.source if troposphere else None,
        )
        if self._compared:
            delays_m = {name: delay.total_m for name, delay in tropospheres.items()}
            prediction = replace(prediction, tropospheres_m=delays_m)
        if not isinstance(ionosphere, str):
            prediction = replace(
                prediction, tec_tecu=ionosphere.tec_tecu, ionosphere_rms_m=ionosphere.rms_m
            )
        return Result(look=look, status="ok", prediction=prediction)

    def _tropospheres(self, look: Look, given_m: float | None) -> dict[str, SlantDelay]:
        """Return delays by source: the one to apply, then those compared that cover the look."""
        if "troposphere" in self._skip:
            return {}
        place = look.reflector, look.los, look.when
        if given_m is None:
            delays = {str(self._request.models.troposphere): self._troposphere(*place)}
        else:
            delays = {"table": SlantDelay(parts_m={"table": given_m}, source="table")}
        for name, source in self._compared.items():
            with suppress(CoverageError):
                delays[name] = source(*place)
        return delays

    def _ionosphere(self, look: Look, given_m: float | None) -> IonosphereDelay | str:
        model, radar = self._request.ionosphere, look.radar
        if "ionosphere" in self._skip:
            return SKIPPED
        if given_m is not None:
            return IonosphereDelay(delay_m=given_m)
        if not self._request.tec:
            return "no --tec file was given"
        if radar.frequency_hz is None:
            return "the table gives no frequency_hz"
        if radar.electron_share is None and model == "protocol":
            return "the table gives no electron_share, and the protocol none for this sensor"
        return ionosphere_delay(
            look.los,
            self._tec.maps_at(look.when),
            look.when,
            frequency_hz=radar.frequency_hz,
            model=model,
            share=radar.electron_share or 0.0,
        )

    def _offsets(self, look: Look) -> dict[str, Effect]:
        effects: dict[str, Effect] = {
            "calibration": "no --calibration constants for this sensor",
            "antenna_offset": "no --antenna-offset was given",
            "apex_offset": "no --apex-offsets row for this reflector",
            "transponder_delay": "the survey gives no delay",
            "reference_frame": "no --frames were given, so survey and orbit are taken to share one",
        }
        if constants_s := self._constants.get(look.origin.sensor):
            effects["calibration"] = Shift.of_times(*constants_s)
        if antenna_m := self._request.antenna_offset_m:
            # Moving the antenna one way is moving the reflector the other.
            effects["antenna_offset"] = displaced(look, -antenna_enu_m(look, antenna_m))
        if apex_m := self._apexes_m.get(look.reflector):
            effects["apex_offset"] = displaced(look, np.array(apex_m))
        if look.position.delay_s:
            effects["transponder_delay"] = Shift.of_times(look.position.delay_s)
        if frames := self._request.frames:
            change_m = frame_change_enu_m(look.position, frames, look.when)
            effects["reference_frame"] = displaced(look, change_m)
        return effects

    def _motion(self, look: Look) -> dict[str, Effect]:
        position = look.position
        moved_m, not_applied = self._ground.at(
            look.reflector, position.lon_deg, position.lat_deg, look.when
        )
        effects: dict[str, Effect] = {
            "secular_motion": "the survey gives no date, or neither velocity nor plate",
            **not_applied,
            **{name: displaced(look, enu_m) for name, enu_m in moved_m.items()},
        }
        if (drift_m := drift_enu_m(position, look.when)) is not None:
            effects["secular_motion"] = displaced(look, drift_m)
        return effects


def antenna_enu_m(look: Look, offset_m: tuple[float, float, float]) -> FloatArray:
    """Return an offset forward, right and down in orbit as east, north and up at the reflector."""
    time_s = look.los.time_s
    velocity = look.orbit.velocity_m_s(time_s)
    forward = velocity / length(velocity)
    right = np.cross(forward, look.orbit.position_m(time_s))
    right /= length(right)
    return _local(look.position, np.array(offset_m) @ [forward, right, np.cross(forward, right)])


def frame_change_enu_m(
    position: ReflectorPosition, frames: tuple[str, str], when: datetime
) -> FloatArray:
    """Return what a position gains from one ITRF to another, by the IERS's parameters."""
    year = 2000 + (when - datetime(2000, 1, 1)).total_seconds() / YEAR_S
    x, y, z = position.earth_fixed_m
    moved_m = np.array(_transformer(*frames).transform(x, y, z, year)[:3])
    return _local(position, moved_m - position.earth_fixed_m)


@functools.cache
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(ITRF_EPSG[source], ITRF_EPSG[target], allow_ballpark=False)


def read_apex_offsets(path: Path, reflectors: Collection[str]) -> dict[str, list[float]]:
    """Read metres east, north and up by reflector. Each name must be among `reflectors`."""
    columns = {"reflector": ("reflector", "Corner reflector ID", "ID"), **dict.fromkeys(_AXES, ())}
    offsets: dict[str, list[float]] = {}
    for row in read_table(path, "Apex offsets", columns, tuple(columns)):
        name = row.text("reflector")
        offset_m = [row.number(axis, -_LONGEST_APEX_M, _LONGEST_APEX_M) for axis in _AXES]
        if name not in reflectors:
            raise row.error(
                f"the reflector table has no reflector {name[:60]!r}. Spell it as there"
            )
        if offsets.setdefault(name, offset_m) != offset_m:
            raise row.error(f"reflector {name!r} is there twice with other values. Remove one")
    return offsets


def _local(position: ReflectorPosition, earth_fixed_m: FloatArray) -> FloatArray:
    return np.array(local_axes(position.lon_deg, position.lat_deg)) @ earth_fixed_m
