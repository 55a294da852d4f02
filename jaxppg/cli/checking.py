"""`status` and `verify`, which look at a store."""

from typing import Annotated

import typer

from jaxppg.cli.display import print_summary, printable
from jaxppg.cli.flags import Analysis, StorePath


def status(store: StorePath, analysis: Analysis = None) -> None:
    """List a store's recordings, and its failures with their reasons."""
    from jaxppg import Store, open_store

    sound = True
    for name in [analysis] if analysis else Store(store).analyses or [""]:
        summary = open_store(store, name or None).summary()
        counts = ", ".join(f"{count} {word}" for word, count in summary["status"].value_counts().items())
        print(f"{name or 'no analysis yet'}: {counts or 'no recordings'}")
        print_summary(summary)
        sound &= not summary["status"].isin(["failed", "damaged"]).any()
    raise typer.Exit(0 if sound else 1)


def verify(
    store: StorePath,
    prune: Annotated[bool, typer.Option("--prune", help="Also remove superseded data. Never during a run.")] = False,
) -> None:
    """Check every file of a store against its checksum."""
    from jaxppg.store import upkeep

    checked, faults = upkeep.verify(store)
    for fault in faults:
        print(printable(fault))
    print(f"{checked} entries checked, {len(faults)} fault(s)")
    if faults:
        raise typer.Exit(1)
    if prune:
        print(f"removed {upkeep.prune(store)} unused group(s) and file(s)")
