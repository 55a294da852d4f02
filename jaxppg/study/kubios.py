"""NN intervals as Kubios HRV reads them: two columns of text, beat time and interval, in seconds."""

import re
from collections import Counter
from pathlib import Path

from jaxppg.cohort.own_files import is_kubios_export
from jaxppg.datatypes.errors import InputError
from jaxppg.store.layout import key_of
from jaxppg.study.outputs import check_target, inputs_of, replacing, with_progress
from jaxppg.study.tables import Study

LONGEST_NAME = 100


def _file_names(recording_ids: list[str]) -> dict[str, str]:
    plain = {one: re.sub(r"[^\w-]+", "_", one).strip("_")[-LONGEST_NAME:] for one in recording_ids}
    uses = Counter(name.casefold() for name in plain.values())
    return {
        one: f"{name if name and uses[name.casefold()] == 1 else key_of(one)}-nn.txt" for one, name in plain.items()
    }


def write_kubios(study: Study, folder: Path) -> None:
    """A file for each night that has NN intervals. The times keep the gaps open. An earlier export's files go."""
    nights = study.nights
    names, inputs = _file_names(list(nights.loc[nights["status"] == "ok", "recording_id"])), inputs_of(study.store)
    check_target(folder, inputs)
    stale = {file for file in folder.glob("*.txt") if is_kubios_export(file) and str(file.absolute()) not in inputs}
    for name in names.values():
        if (folder / name).exists() and folder / name not in stale:
            raise InputError(
                f"{folder / name}: is not from an earlier export, and would be overwritten: choose another folder"
            )
    written = set()
    for recording_id, name in with_progress(names.items(), "exporting", len(names)):
        if len(nn := study.store.beats(recording_id).query("nn")):
            with replacing(folder / name) as partial:
                seconds = nn[["time_s", "ibi_ms"]] / [1, 1e3]
                seconds.to_csv(partial, sep="\t", header=False, index=False, float_format="%.4f")
            written.add(folder / name)
    for file in stale - written:
        file.unlink()
