"""Runs `cslc_s1 survey` as a user does, and makes tables of observations with known errors."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cslc_s1.cli.main import main

LIGHT_M_S = 299_792_458.0
EQUATOR_M = 6_378_137.0
STATE = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
NO_TIDES = ("--skip", "solid_tide", "pole_tide")


@dataclass
class Outcome:
    code: int
    out: Path

    @property
    def rows(self):
        with (self.out / "survey.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def column(self, name):
        """Of the rows that were measured."""
        return np.array([float(row[name]) for row in self.rows if row["status"] == "ok"])


def survey(out, *words):
    return Outcome(main(["survey", *map(str, words), "--out", str(out)]), out)


def survey_scene(out, scene, *words, safes=(), reflectors=None):
    """With the models that both simulators use."""
    return survey(
        out,
        *(safes or [scene.safe]),
        *("--orbit", scene.folder, "--tec", scene.folder, "--ionosphere", "atbd"),
        *("--reflectors", reflectors or scene.reflectors, "--skip", "pole_tide"),
        *words,
    )


def write_table(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def straight_pass(
    date, *, sensor="TSX", time_s=17862.0, range_time_s=0.0038, speed_m_s=7683.0, **measured
):
    """Rows of a northward straight flight, 30 degrees west of the zenith of latitude and
    longitude 0, which it passes at `time_s` and `range_time_s`. So beam and orbit speeds agree.

    `late_s` and `far_s` are added to the measured times; other keywords become columns.
    """
    closest_m = np.array([EQUATOR_M, 0, 0]) + range_time_s * LIGHT_M_S / 2 * np.array(
        [np.sqrt(3) / 2, -0.5, 0]
    )
    velocity = np.array([0, 0, speed_m_s])
    states = [
        {"sensor": sensor, "date": date, "time_s": t}
        | dict(zip(STATE, [*(closest_m + (t - time_s) * velocity), *velocity], strict=True))
        for t in np.arange(-40, 41, 10) + round(time_s, -1)
    ]
    times = {
        "time_s": time_s + measured.pop("late_s", 0),
        "range_time_s": range_time_s + measured.pop("far_s", 0),
    }
    return [{"sensor": sensor, "date": date, "reflector": "CR", **times, **measured}, *states]


def survey_passes(folder, rows, *words, **reflector):
    """Of a reflector at latitude and longitude 0; keywords become columns of its survey."""
    place = {"reflector": "CR", "lat": "0.000000000", "lon": 0, "height_m": 0} | reflector
    return survey(
        folder / "out",
        *("--observations", write_table(folder / "observations.csv", rows)),
        *("--reflectors", write_table(folder / "reflectors.csv", [place])),
        *words,
    )
