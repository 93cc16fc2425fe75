"""A stack so small that a run takes a fraction of a second: three dates of a crop of one burst."""

import contextlib
import io
import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import yaml
from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate

SPEC = SceneSpec(samples=128, target_rows=0, dem_margin_deg=0.04)
BURST = "t064_135523_iw2"
DAYS = "20240106", "20240118", "20240130"
CROP = "--bbox", -118.053, 34.797, -118.047, 34.803, "--crop"
FILES = {
    "--slc-dir": "slc",
    "--orbit-dir": "orbits",
    "--tec-dir": "tec",
    "--dem-file": "dem.tif",
    "--burst-db-file": "bursts.sqlite3",
}
NO_BROWSE = {"quality_assurance": {"browse_image": {"enabled": False}}}


def without_reports(patch):
    """No page, STAC or quick looks, each of which takes longer than a small stack's products."""
    patch.setattr("cslc_s1.stack.update.write_reports", lambda state: None)
    patch.setattr("cslc_s1.stack.report.pairs.stale_quick_looks", lambda state: [])


@dataclass(frozen=True)
class SmallSite:
    """The second date's SAFE is a zip."""

    root: Path

    @classmethod
    def simulate(cls, root, specs=(SPEC, SPEC, SPEC)):
        for cycle, spec in enumerate(specs):
            scene = simulate(root, replace(spec, cycle=cycle, zipped=cycle == 1))
            for folder, path in (
                ("slc", scene.safe),
                ("orbits", scene.orbit),
                ("tec", scene.ionex),
            ):
                (root / folder).mkdir(exist_ok=True)
                shutil.move(path, root / folder)
        gdal.Translate(root / "higher.tif", scene.dem, scaleParams=[[0, 1, 30, 31]])
        return cls(root)

    @property
    def out(self):
        return self.root / "stack"

    def copied_to(self, folder):
        return replace(self, root=shutil.copytree(self.root, folder / "site"))

    def file(self, folder, date):
        return sorted((self.root / folder).iterdir())[date]

    def product(self, date):
        return self.out / BURST / DAYS[date] / f"{BURST}_{DAYS[date]}.h5"

    def settings(self, **groups):
        """The words that give some runconfig groups."""
        path = self.root / "settings.yaml"
        path.write_text(yaml.safe_dump({"runconfig": {"groups": groups}}))
        return "--runconfig", path

    def alone(self, *more):
        """Runs the command with no input but those in `more`."""
        return main(["stack", "--working-dir", str(self.out), *map(str, more)])

    def full(self, *more, without=()):
        files = [
            f"{flag}={self.root / name}" for flag, name in FILES.items() if flag not in without
        ]
        return self.alone(*files, *more)

    def first_run(self, *more):
        return self.full(*CROP, *self.settings(**NO_BROWSE), *more)

    def status(self):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(["status", str(self.out), "--json"]) == 0
        return json.loads(printed.getvalue())

    def states(self):
        return {job["day"]: job["state"] for job in self.status()["jobs"]}

    def definition(self):
        return yaml.safe_load((self.out / "stack_definition.yaml").read_text())

    def versions(self):
        return {path: path.stat().st_mtime_ns for path in self.out.glob("*/*/[!.]*.h5")}

    @contextlib.contextmanager
    def making(self, *made):
        """Holds a block to making these dates, or "static", and no other product."""
        before = self.versions()
        yield
        new = [path for path, version in self.versions().items() if before.get(path) != version]
        found = {"static" if "static" in p.name.lower() else DAYS.index(p.parent.name) for p in new}
        assert found == set(made)

    def pixels(self, date):
        with h5py.File(self.product(date)) as file:
            return file["data/VV"][()].tobytes()

    def flip_a_bit(self, date=1):
        """Damages the pixels in a date's zip; returns its sound content."""
        path = self.file("slc", date)
        content = bytearray(sound := path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
        return sound

    def zero_lines(self, date, bursts=1):
        """Puts zeros under the crop in a date's TIFF; returns its path and its sound content."""
        (path,) = self.file("slc", date).glob("measurement/*")
        content = bytearray(sound := path.read_bytes())
        middle = len(content) // (2 * bursts)
        content[middle - 50_000 : middle + 50_000] = bytes(100_000)
        path.write_bytes(content)
        return path, sound
