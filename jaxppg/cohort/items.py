"""One input of a run, as it travels from the planner to a worker. It holds no signal."""

from dataclasses import dataclass, field
from typing import Any

from jaxppg.readers.options import ReadOptions


@dataclass(frozen=True)
class Item:
    """`path` is a file or folder to read; or, if `stored`, a store that holds the recording.

    `nights` ("22:00-08:00") splits it by clock time. `known_parts` are the recordings that it gave in earlier runs.
    """

    recording_id: str
    path: str
    subject: str = ""
    night: str = ""
    options: ReadOptions = field(default_factory=ReadOptions)
    covariates: dict[str, str] = field(default_factory=dict)
    lights_off: str = ""
    lights_on: str = ""
    nights: str = ""
    hypnogram: str = ""
    stored: bool = False
    named_by_user: bool = False
    known_parts: tuple[str, ...] = ()
    size: int = 0

    @property
    def about(self) -> dict[str, Any]:
        return {
            "recording_id": self.recording_id,
            "subject": self.subject,
            "night": self.night,
            "covariates": self.covariates,
        }
