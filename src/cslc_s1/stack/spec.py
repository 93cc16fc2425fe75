"""A stack as one run is to leave it: what the command states, and for the rest the stack's own."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Self

from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError
from cslc_s1.product.traits import PHASES
from cslc_s1.stack.adoption import derive_definition
from cslc_s1.stack.definition import DEFINITION_NAME, Definition, read_definition
from cslc_s1.stack.request import Selection, StackRequest
from cslc_s1.stack.settings import TEC_DIR, Settings, completed, template_of


@dataclass(frozen=True)
class StackSpec:
    """A request, beside the definition that the stack had before it."""

    request: StackRequest
    stored: Definition

    @classmethod
    def of(cls, request: StackRequest) -> Self:
        """Read or derive the definition of a request's stack. A new stack has an empty one."""
        spec = cls(request, read_definition(request.folder) or derive_definition(request.folder))
        if not spec.slc_dir:
            held = (
                "does not tell where its SAFEs are" if spec.stored.bursts else "holds no stack yet"
            )
            raise ConfigError(
                f"{request.folder} {held}. Give --slc-dir, --orbit-dir and --dem-file, or "
                "--download with an area, or check --working-dir."
            )
        for settings in map(spec._overlaid, (None, *spec.stored.bursts)):
            if "ionosphere" in (settings.get(PHASES) or ()) and not settings.get(TEC_DIR):
                raise ConfigError(
                    "The phase of the ionosphere cannot be corrected without IONEX files. Give "
                    "--tec-dir, or name only the other phases in --phase-corrections."
                )
        return spec

    def refreshed(self) -> Self:
        """Return this spec with the definition that another run may have stored since."""
        return replace(self, stored=read_definition(self.folder) or self.stored)

    @property
    def folder(self) -> Path:
        """The stack's working folder."""
        return self.request.folder

    @property
    def is_update(self) -> bool:
        """Whether the selection is from what the stack holds, and not from a folder of SAFEs."""
        return self.request.slc_dir is None

    @property
    def slc_dir(self) -> Path | None:
        """The folder of SAFEs."""
        return self.request.slc_dir or self.stored.slc_dir

    @property
    def orbit_dir(self) -> Path | None:
        """The folder of orbit files."""
        return self.request.orbit_dir or self.stored.orbit_dir

    @property
    def static_layers(self) -> bool:
        """Whether each burst gets static layers."""
        given = self.request.static_layers
        return self.stored.static_layers if given is None else given

    @cached_property
    def selection(self) -> Selection:
        """The request's selection; in an update, of the stack's own bursts and dates."""
        given, stored = self.request.selection, self.stored
        if not self.is_update:
            return given
        first_day = given.first_day
        if first_day == date.min and stored.first_date:
            first_day = min(stored.first_date, given.last_day)
        names_bursts = given.burst_ids or given.area is not None
        return replace(
            given,
            first_day=first_day,
            excluded_days=given.excluded_days | frozenset(stored.excluded_dates),
            burst_ids=given.burst_ids if names_bursts else frozenset(stored.bursts),
        )

    def settings(self, burst_id: str | None) -> Settings:
        """Return the settings that the stack is to keep for a burst, or with None for a new one."""
        return completed(self._overlaid(burst_id), self.folder / DEFINITION_NAME)

    def template(self, burst_id: str | None) -> RunConfig:
        """Return a burst's runconfig for this run, with stand-ins for the files of one job."""
        return template_of(self._overlaid(burst_id), self.folder / DEFINITION_NAME)

    def values(self, key: str) -> set[str]:
        """Return each path that a setting has, for the stack's bursts and for new ones."""
        paths = (self._overlaid(name).get(key) for name in (None, *self.stored.bursts))
        return set(filter(None, paths))

    def _overlaid(self, burst_id: str | None) -> Settings:
        return self.stored.settings_of(burst_id) | self.request.settings
