"""The files of a SAFE, whether it is a folder or a zip."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

from cslc_s1.errors import InputError

MANIFEST = "manifest.safe"


@dataclass(frozen=True, slots=True, kw_only=True)
class SafeArchive:
    """Members are named from the manifest's folder, as in `annotation/s1a-iw2-slc-vv-....xml`."""

    path: Path
    zipped: bool
    root: str  # the manifest's folder inside the zip, with its closing slash
    members: tuple[str, ...]

    @classmethod
    def open(cls, path: Path) -> Self:
        path = path.parent if path.name == MANIFEST else path
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the path of a SAFE folder or zip.")
        zipped = not path.is_dir()
        names = [name for name in (_zip_names if zipped else _folder_names)(path) if _is_data(name)]
        roots = [name.removesuffix(MANIFEST) for name in names if name.split("/")[-1] == MANIFEST]
        if len(roots) != 1:
            raise InputError(
                f"{path} holds {len(roots) or 'no'} {MANIFEST} files, where a SAFE has one. "
                "Give the folder or zip of one Sentinel-1 IW SLC product."
            )
        members = sorted(name.removeprefix(roots[0]) for name in names if name.startswith(roots[0]))
        return cls(path=path, zipped=zipped, root=roots[0], members=tuple(members))

    @property
    def name(self) -> str:
        """The product's name, as far as file names tell it."""
        return (PurePosixPath(self.root).name or self.path.name).split(".")[0]

    def read(self, member: str) -> bytes:
        """The whole of a small member."""
        try:
            if not self.zipped:
                return (self.path / self.root / member).read_bytes()
            with zipfile.ZipFile(self.path) as archive:
                return archive.read(self.root + member)
        except (OSError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
            raise self.damaged(member, str(error)) from error

    def label(self, member: str) -> str:
        """A member's name in messages."""
        return f"{self.path}/{self.root}{member}"

    def gdal_path(self, member: str) -> str:
        if self.zipped:
            return f"/vsizip/{{{self.path}}}/{self.root}{member}"
        return str(self.path / self.root / member)

    def damaged(self, member: str, cause: str) -> InputError:
        return InputError(
            f"{self.label(member)} cannot be read ({cause}). Download the SAFE again."
        )


def _is_data(name: str) -> bool:
    """Not the litter that macOS leaves in archives."""
    return not any(part == "__MACOSX" or part.startswith("._") for part in name.split("/"))


def _zip_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path} is not a whole zip file ({error}). If it is a SAFE, download it again."
        ) from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its access.") from error


def _folder_names(path: Path) -> list[str]:
    """Files of the SAFE at `path`, or of those directly inside it."""
    manifests = [path / MANIFEST] if (path / MANIFEST).exists() else path.glob(f"*/{MANIFEST}")
    return [
        Path(folder, name).relative_to(path).as_posix()
        for manifest in manifests
        for folder, _, names in os.walk(manifest.parent, followlinks=True)
        for name in names
    ]
