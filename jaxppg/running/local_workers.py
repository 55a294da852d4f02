"""Worker processes on this machine: one for each core, of which a few feed each GPU.

They are plain subprocesses and not Dask nannies, which import the caller's main module again, and set a worker's
environment only after that.
"""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from jaxppg.datatypes.errors import InputError

# The Dask resource of a worker that may use a GPU.
GPU = "GPU"
NO_GPU = "--device gpu was asked for, but JAX finds no GPU{} ({}): mend that, or pass --device cpu"
BYTES_PER_WORKER = 2 << 30
# One core cannot keep a card busy, and each further process costs the card a CUDA context and a share of its memory.
# This many suit a card of 16 GB or more.
FEEDERS_PER_GPU, FEEDERS_VARIABLE = 8, "JAXPPG_FEEDERS_PER_GPU"
# What the feeders of a card share. The rest is for their CUDA contexts.
GPU_MEMORY_SHARE = 0.8
# JAX refuses to start if both of these are set.
_MEMORY_SHARES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
_DEVICE_CHOICES = ("JAX_PLATFORMS", "JAX_PLATFORM_NAME", "JAX_DEFAULT_DEVICE", "JAX_CUDA_VISIBLE_DEVICES")
_ONE_THREAD = {"PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Else glibc gives each night's arrays back to the system, and the next night pays to have them mapped again.
_KEEP_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}
_COUNT_GPUS = "import jax; print(len(jax.devices('cuda')))"


@dataclass(frozen=True)
class WorkerSpec:
    environment: dict[str, str]
    cores: tuple[int, ...] = ()

    @property
    def gpu(self) -> str:
        return self.environment.get("CUDA_VISIBLE_DEVICES", "")


def inherited() -> dict[str, str]:
    """This process's environment, less what chooses a device or its share of memory: each worker is told its own."""
    return {name: value for name, value in os.environ.items() if name not in (*_MEMORY_SHARES, *_DEVICE_CHOICES)}


def _card_share() -> float:
    """A share that the user has set is for the run, and so for all of a card's feeders together."""
    for name in _MEMORY_SHARES:
        if value := os.environ.get(name):
            with suppress(ValueError):
                if 0 < float(value) <= 1:
                    return float(value)
            raise InputError(f"{name} is {value!r}: give a share of the card's memory from 0 to 1, or unset it")
    return GPU_MEMORY_SHARE


def visible_gpus() -> tuple[list[str], str]:
    """The cards, or why there are none. Asked of a subprocess, so that this one claims no device memory."""
    if find_spec("jax_plugins") is None:
        driver = "this machine has an NVIDIA driver, but " if shutil.which("nvidia-smi") else ""
        return [], f"{driver}JAX has no CUDA plugin; jaxppg's `cuda` or `cuda12` extra installs it"
    environment = inherited() | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_PLATFORMS": "cuda"}
    answer = subprocess.run([sys.executable, "-c", _COUNT_GPUS], env=environment, capture_output=True, text=True)
    if answer.returncode:
        # The first error is the plugin's own. The last says only that there is no such backend.
        errors = [line.strip() for line in answer.stderr.splitlines() if "Error: " in line]
        return [], f"JAX's CUDA plugin does not start: {(errors or ['it gives no reason'])[0]}"
    count, allowed = int(answer.stdout.split()[-1]), os.environ.get("CUDA_VISIBLE_DEVICES")
    return allowed.split(",")[:count] if allowed else [str(index) for index in range(count)], ""


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def room_for_workers() -> int:
    """By cores and by memory, within the limits of a container or a batch job."""
    from dask.system import cpu_count
    from distributed.system import memory_limit

    return max(1, min(cpu_count(), memory_limit() // BYTES_PER_WORKER))


def worker_specs(workers: int | None, gpus: list[str], at_most: int) -> list[WorkerSpec]:
    """`workers` counts GPUs where there are any, and otherwise processes."""
    on_cpu = {"JAX_PLATFORMS": "cpu"} | _ONE_THREAD
    if not gpus:
        cores, count = _cores(), min(workers or room_for_workers(), at_most)
        return [WorkerSpec(on_cpu, tuple(cores[i::count]) if count <= len(cores) else ()) for i in range(count)]
    if workers and workers > len(gpus):
        raise InputError(f"--workers is {workers} and there are {len(gpus)} GPU(s): each worker needs its own")
    cards, room = gpus[: min(workers or len(gpus), at_most)], min(room_for_workers(), at_most)
    each = max(1, min(int(os.environ.get(FEEDERS_VARIABLE) or FEEDERS_PER_GPU), room // len(cards)))
    # JAX_PLATFORMS turns a broken CUDA install into an error instead of a CPU run.
    on_gpu = {
        "JAX_PLATFORMS": "cuda",
        "XLA_PYTHON_CLIENT_MEM_FRACTION": f"{_card_share() / each:.3f}",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    feeders = [WorkerSpec(on_gpu | {"CUDA_VISIBLE_DEVICES": card}) for card in cards for _ in range(each)]
    return feeders + [WorkerSpec(on_cpu)] * (room - len(feeders))


class LocalWorkers:
    def __init__(self, specs: list[WorkerSpec]) -> None:
        self.specs, self.address = specs, ""
        self.processes = [self._start(spec) for spec in specs]

    def _start(self, spec: WorkerSpec) -> subprocess.Popen:
        command = [
            sys.executable,
            "-P",
            "-m",
            "jaxppg.running.worker_process",
            ",".join(map(str, spec.cores)),
            GPU if spec.gpu else "",
        ]
        environment = _KEEP_MEMORY | inherited() | spec.environment
        if "site-packages" not in (home := Path(__file__).parents[2]).parts:
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
        # A session of its own keeps Ctrl-C for the parent, which then ends the workers.
        process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
        if self.address:
            self._tell(process)
        return process

    def _tell(self, process: subprocess.Popen) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            os.write(process.stdin.fileno(), f"{self.address}\n".encode())

    def connect(self, address: str) -> None:
        self.address = address
        for process in self.processes:
            self._tell(process)

    def replace_dead(self) -> int:
        """A worker that was retired has ended in good order, and is not replaced."""
        dead = [i for i, process in enumerate(self.processes) if process.poll()]
        for i in dead:
            self.processes[i].communicate()
            self.processes[i] = self._start(self.specs[i])
        return len(dead)

    def stop(self) -> None:
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.communicate()
