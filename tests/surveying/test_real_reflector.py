"""One real reflector on 120 passes, whose peaks GECORIS measured."""

import numpy as np
import pytest

from tests.survey_runs import survey

pytestmark = pytest.mark.usefixtures("no_plots")


def test_its_errors_and_what_they_say_of_the_signs(shared, tmp_path):
    folder = shared / "data/real_observations"
    outcome = survey(
        tmp_path,
        "--observations",
        folder / "observations.csv",
        "--reflectors",
        folder / "survey.csv",
    )
    assert (outcome.code, outcome.summary["statuses"]) == (0, {"ok": 120})
    # The figures that come with the data, to the centimetre. The ionosphere is left in.
    means_m = {c["sensor"]: c["without_outliers"] for c in outcome.summary["groups"]["sensor"]}
    for sensor, expected_m in {"S1A": (0.49, 0.04), "S1B": (0.35, -0.23)}.items():
        found_m = [means_m[sensor][axis]["mean"] for axis in ("range_m", "azimuth_m")]
        assert found_m == pytest.approx(expected_m, abs=0.01)

    def between_tracks_m(axis, term, times):
        """Descending less ascending, with a term put back some times: twice for a wrong sign."""
        errors_m = outcome.column(f"{axis}_m") + times * outcome.column(f"{term}_{axis}_m")
        descending = np.array(["dsc" in row["stack"] for row in outcome.rows])
        return abs(errors_m[descending].mean() - errors_m[~descending].mean())

    # A satellite's constants are the same on both tracks, and these two terms are not.
    assert between_tracks_m("azimuth", "bistatic", 0) < 0.1
    assert between_tracks_m("azimuth", "bistatic", 2) > 3
    assert between_tracks_m("range", "doppler", 0) < 0.1
    assert between_tracks_m("range", "doppler", 2) > 0.3
