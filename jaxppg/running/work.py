"""What a worker does with a shard of items: look at them; or read, analyse in shared batches, and write."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from jaxppg.analysis.settings import Settings
from jaxppg.cohort.items import Item
from jaxppg.cohort.sighting import sighted, unseen
from jaxppg.datatypes.errors import DamagedStoreError, InputError, StoreError, one_line
from jaxppg.datatypes.intervals import Signals
from jaxppg.datatypes.recording import Recording
from jaxppg.running import computing
from jaxppg.running.ingestion import RefusedError, ingest_item
from jaxppg.running.patience import passing_notices_on, patiently
from jaxppg.store import exclusions, writing
from jaxppg.store.backends import Backend, backend_for
from jaxppg.store.layout import METADATA, Marker, size_of

# Recordings are gathered until they hold this many PPG samples for each CPU batch that fits the device.
SAMPLES_PER_ROUND = 3 << 19


@dataclass(frozen=True)
class Assignment:
    """With no `settings`, signals are only stored. A worker that `hands_on` leaves the analysis to one with a GPU."""

    store: str
    settings: Settings | None
    device: str | None
    hands_on: bool = False

    @property
    def analysis(self) -> str:
        return self.settings.name if self.settings else ""


@dataclass(frozen=True)
class Outcome:
    """`action` is done, skipped, failed or refused. The notes of a refusal say why."""

    recording_id: str
    action: str
    notes: tuple[str, ...] = ()


@dataclass
class Done:
    """`handed_on` are stored recordings that are still to be analysed."""

    outcomes: list[Outcome] = field(default_factory=list)
    handed_on: list[Item] = field(default_factory=list)


def sight_shard(items: Sequence[Item]) -> list[Item]:
    def look(item: Item) -> Item:
        try:
            return item if item.fault else patiently(partial(sighted, item), item.path)
        except InputError as error:
            return unseen(item, str(error))

    return [look(item) for item in items]


def record_failure(backend: Backend, item: Item, analysis: str, error: str) -> Outcome:
    writing.put_failure(backend, item.about | {"source": item.source}, analysis, error)
    return Outcome(item.recording_id, "failed")


class _Shard:
    def __init__(self, assignment: Assignment) -> None:
        self.assignment, self.backend, self.done = assignment, backend_for(assignment.store), Done()
        self.waiting: list[tuple[Marker, Signals]] = []

    def _store_results(self, waiting: list[tuple[Marker, Signals]], settings: Settings) -> list[Outcome]:
        results, outcomes = computing.analyse([pair[1] for pair in waiting], settings, self.assignment.device), []
        for (signals, recording), result in zip(waiting, results, strict=True):
            if isinstance(result, Exception):
                about = {name: signals[name] for name in ("recording_id", "subject", "night", "covariates", "source")}
                writing.put_failure(
                    self.backend, about, settings.name, f"{signals['source']['path']}: {one_line(result)}"
                )
                outcomes.append(Outcome(signals["recording_id"], "failed"))
            else:
                self._settle(signals, writing.put_result(self.backend, signals, settings.name, result))
                outcomes.append(Outcome(signals["recording_id"], "done", recording.notes))
        return outcomes

    def _settle(self, signals: Marker, result: Marker) -> None:
        try:
            exclusions.adjust(self.backend, signals, result)
        except DamagedStoreError:
            return  # The summary shows the night as damaged.
        writing.clear_failure(self.backend, signals["recording_id"], result["analysis"])

    def flush(self) -> None:
        if self.waiting and self.assignment.settings:
            self.done.outcomes += self._store_results(self.waiting, self.assignment.settings)
        self.waiting = []

    def _is_current(self, signals: Marker, settings: Settings) -> bool:
        result = writing.current_result(self.backend, signals, settings.name, settings.as_dict())
        if result:
            self._settle(signals, result)
        return result is not None

    def _take(self, item: Item, signals: Marker, recording: Signals | None) -> None:
        settings = self.assignment.settings
        others = [
            one
            for one in map(Settings.from_dict, item.other_analyses)
            if one != settings and not self._is_current(signals, one)
        ]
        due = settings is not None and not self._is_current(signals, settings)
        if self.assignment.hands_on and (due or others):
            size = size_of(signals)
            labels = {name: signals[name] for name in item.about}
            self.done.handed_on.append(
                Item(path=self.backend.location, **labels, stored=True, size=size, other_analyses=item.other_analyses)
            )
            return
        for other in others:
            self._store_results([(signals, recording or writing.load_signals(self.backend, signals))], other)
        if not due:
            action = "done" if recording and not settings else "skipped"
            self.done.outcomes.append(Outcome(signals["recording_id"], action, tuple(signals["notes"])))
            return
        self.waiting.append((signals, recording or writing.load_signals(self.backend, signals)))
        samples = sum(one.ppg.size if isinstance(one, Recording) else one.time_s.size for _, one in self.waiting)
        if samples >= SAMPLES_PER_ROUND * computing.widening(self.assignment.device):
            self.flush()

    def add(self, item: Item) -> None:
        analysis = self.assignment.analysis
        try:
            if analysis and item.told("nights"):
                writing.clear_failure(self.backend, item.recording_id, analysis)
            for signals, recording in ingest_item(self.backend, item):
                self._take(item, signals, recording)
        except RefusedError as error:
            self.done.outcomes.append(Outcome(item.recording_id, "refused", (str(error),)))
        except Exception as error:
            if isinstance(error, computing.UnfitWorkerError | StoreError) and not isinstance(error, DamagedStoreError):
                raise
            self.done.outcomes.append(
                record_failure(self.backend, item, analysis if item.stored else "", one_line(error))
            )


def run_shard(items: Sequence[Item], assignment: Assignment) -> Done:
    """A bad recording fails alone. A store that cannot be written ends the run."""
    shard = _Shard(assignment)
    if shard.backend.get(METADATA) is None:
        raise StoreError(
            f"{assignment.store}: a worker cannot see this store: put it on a shared file system, or on S3"
        )
    with ExitStack() as stack:
        stack.enter_context(passing_notices_on())
        if assignment.settings and not assignment.hands_on:
            computing.device_name(assignment.device)  # A worker without the device takes no recording.
            stack.enter_context(computing.compiling_while_reading(assignment.settings, assignment.device))
        for item in items:
            shard.add(item)
        shard.flush()
    return shard.done
