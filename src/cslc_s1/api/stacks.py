"""`search` and `make_stack`: from an area and dates to a folder of products."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cslc_s1 import stack
from cslc_s1.api.arguments import PathLike, in_plain_types
from cslc_s1.api.runconfigs import dotted
from cslc_s1.display import Display, Displayed, by_subject
from cslc_s1.errors import ConfigError, CslcError, InputError, combined


@dataclass(frozen=True, kw_only=True, repr=False)
class SearchResult(Displayed):
    """The tracks that see a selection, each as `cslc_s1 search --json` gives it."""

    tracks: tuple[dict[str, Any], ...]
    _shown: Display = field(compare=False)

    def _display(self) -> Display:
        return self._shown


@dataclass(frozen=True, kw_only=True, repr=False)
class MakeStackResult(Displayed):
    """The products of a stack's selection, made now or earlier, and why others are missing."""

    folder: Path
    made: int  # by this call
    products: tuple[Path, ...]  # the CSLCs, by burst and date
    static_layers: tuple[Path, ...]
    failures: dict[str, CslcError]  # by burst ID and date, or else by their own message
    warnings: tuple[str, ...]  # about the whole stack
    page: Path

    def _display(self) -> Display:
        days: dict[str, list[str]] = {}
        for path in self.products:
            days.setdefault(path.parts[-3], []).append(path.parts[-2])
        return Display(
            headline=f"CSLCs: {len(self.products)}. Static layers: {len(self.static_layers)}. "
            f"Made now: {self.made}. Failures: {len(self.failures)}.",
            header=("burst_id", "dates", "first", "last"),
            rows=[(name, len(own), own[0], own[-1]) for name, own in days.items()],
            lists={
                "Failures": by_subject(self.failures),
                "Warnings": self.warnings,
                "Page": [self.page],
            },
        )


def search(**options: Any) -> SearchResult:
    """Ask ASF's archive which tracks see an area, with their dates and sizes. No login is needed.

    Give `bbox` (west, south, east, north), `area` (a vector file or a shapely geometry) or
    `burst_id`, and usually `start_date` and `end_date`. Raises `InputError` if nothing is found.
    """
    request = _request(options | {"working_dir": os.devnull, "download": True})
    if not (request.bbox or request.area or request.burst_id):
        raise ConfigError("Say where to search: give bbox, area or burst_id.")
    if not (tracks := stack.search(request)):
        raise InputError(stack.NOTHING_FOUND)
    return SearchResult(tracks=tuple(track.as_json() for track in tracks), _shown=_table(tracks))


def make_stack(working_dir: PathLike, **options: Any) -> MakeStackResult:
    """Make a stack in a folder, or bring the one that is there up to date.

    `options` are those of `cslc_s1 stack`: `slc_dir`, `orbit_dir` and `dem_file` for files of your
    own, or `download=True` with the selection that `search` takes. What is left out is the stack's
    own. One bad burst does not stop the others. Raises a `CslcError` if there is no product.
    """
    request = _request(options | {"working_dir": working_dir})
    try:
        return _result(stack.run(request))
    except stack.SeveralTracksError as error:
        raise ConfigError(
            "Only dates of one track interfere, so choose one of these, as "
            f"track={error.tracks[0].track}.\n{_table(error.tracks).text()}"
        ) from None


def _request(options: Mapping[str, Any]) -> stack.StackRequest:
    plain = {name: in_plain_types(value) for name, value in options.items()}
    if isinstance(plain.get("settings"), Mapping):
        plain["settings"] = dotted(plain["settings"])
    return stack.StackRequest.of(plain)


def _result(result: stack.StackResult) -> MakeStackResult:
    """Return a run's outcome, or raise its failures if none of the selection is done."""
    state = result.state
    failures = {key.label if key else str(error): error for key, error in result.failures()}
    done = {key: state.folder / state.products[key].path for key in sorted(result.done)}
    if failures and not done:
        raise combined([InputError(sentence) for sentence in by_subject(failures)])
    return MakeStackResult(
        folder=state.folder,
        made=len(result.made),
        products=tuple(path for key, path in done.items() if not key.static),
        static_layers=tuple(path for key, path in done.items() if key.static),
        failures=failures,
        warnings=tuple(warning.text for warning in state.warnings),
        page=state.page,
    )


def _table(tracks: Sequence[stack.TrackSummary]) -> Display:
    return Display(
        headline=f"Tracks: {len(tracks)}",
        header=stack.COLUMNS,
        rows=[track.row() for track in tracks],
        lists={"Gaps": [gap for track in tracks for gap in track.gaps_in_words()]},
    )
