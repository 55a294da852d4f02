"""Recognise the files that `jaxppg export` writes, in this release or an earlier one."""

import re
from pathlib import Path

DICTIONARY_SUFFIX, DICTIONARY_COLUMNS = ".dictionary.csv", ["column", "unit", "meaning"]
_KUBIOS_NAME, _KUBIOS_LINE = re.compile(r".*-(nn|[0-9a-f]{12})\.txt"), re.compile(rb"(\d+\.\d{4}\t\d+\.\d{4}\r?\n)?")


def _first_line(file: Path) -> bytes:
    with file.open("rb") as content:
        return content.readline(100)


def is_kubios_export(file: Path) -> bool:
    return bool(_KUBIOS_NAME.fullmatch(file.name) and file.is_file() and _KUBIOS_LINE.fullmatch(_first_line(file)))


def is_table_export(file: Path) -> bool:
    """A table that has its dictionary beside it, or that dictionary."""
    dictionary = file if file.name.endswith(DICTIONARY_SUFFIX) else file.with_suffix(DICTIONARY_SUFFIX)
    return (
        file.suffix.lower() in (".csv", ".parquet")
        and dictionary.is_file()
        and _first_line(dictionary).strip() == ",".join(DICTIONARY_COLUMNS).encode()
    )
