"""What `--json` prints: the result of `run`, `check` or `stack`. Later formats only add keys."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

FORMAT_VERSION = 1

FailureClass = Literal[
    "ConfigError", "InputError", "CoverageError", "OutputError", "CslcError", "Stopped", "Bug"
]


class _Entry(BaseModel):
    model_config = ConfigDict(
        json_schema_serialization_defaults_required=True, populate_by_name=True
    )


class ProductEntry(_Entry):
    """A product that is there when the command ends."""

    path: str = Field(description="The HDF5 file's absolute path, or its URL.")
    burst_id: str
    date: str | None = Field(description="YYYY-MM-DD; null for a stack's static layers.")
    state: Literal["made", "kept"] = Field(description="Whether this command wrote it.")
    wall_s: float | None = Field(description="Seconds taken to make it; null if it was kept.")


class FailureEntry(_Entry):
    """Something that failed."""

    subject: str | None = Field(description="A burst's ID and date, or a SAFE; null for all.")
    kind: FailureClass = Field(alias="class")
    cause: str = Field(description="The message, with its remedy. Its wording may change.")


class CommandTimings(_Entry):
    """When the command began, and how long it took."""

    started: str = Field(description="UTC, in ISO 8601.")
    wall_s: float
    cpu_s: float = Field(description="Of the command, and of its local workers.")


class CommandResult(_Entry):
    """The result of `cslc_s1 run`, `check` or `stack`."""

    format_version: int = FORMAT_VERSION
    software_version: str
    command: Literal["run", "check", "stack"]
    exit_code: int
    products: list[ProductEntry]
    planned: list[str] = Field(description="The jobs that `check` or `stack --dry-run` found.")
    failures: list[FailureEntry]
    warnings: list[str]
    timings: CommandTimings
