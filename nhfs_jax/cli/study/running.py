"""Running a study from the command line: processes, progress, interruption and output."""

import argparse
import contextlib
import glob
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from nhfs_jax.cli.runtime import INTERRUPTED, say
from nhfs_jax.cli.study.file import read_study
from nhfs_jax.cli.study.schema import MOST_IN_BATCH
from nhfs_jax.files import InputError, printable, write_atomically
from nhfs_jax.plots.library import plot_sweep
from nhfs_jax.plots.style import as_bytes, own_style
from nhfs_jax.study import processes
from nhfs_jax.study.engine import monte_carlo
from nhfs_jax.study.result import Study
from nhfs_jax.sweeps.engine import sweep
from nhfs_jax.sweeps.result import Sweep


def run_study(args: argparse.Namespace) -> int:
    if args.batch_size is not None and not 1 <= args.batch_size <= MOST_IN_BATCH:
        raise InputError(f"--batch-size must be from 1 to {MOST_IN_BATCH:,}, not {args.batch_size}")
    _join_processes(args)
    arguments, leads = read_study(args.file), jax.process_index() == 0
    arguments["batch_size"] = args.batch_size or arguments["batch_size"]
    processes.from_first(lambda: _make_folder(args.out))
    checkpoint = args.out / "checkpoint.json"
    try:
        with (
            jax.enable_x64(np.finfo(arguments["data"].values.dtype).bits == 64),
            _termination_as_interrupt(),
            _progress_bar(hidden=args.quiet or not leads) as progress,
        ):
            run: Any = sweep if "truth" in arguments else monte_carlo
            study = run(**arguments, checkpoint=checkpoint, progress=progress)
    except KeyboardInterrupt:
        if leads:
            say(
                f"interrupted. The finished trials are in '{checkpoint}'; to resume, run the same "
                "command again"
                if checkpoint.exists()
                else "interrupted before the first trial; to start over, run the same command again"
            )
        return INTERRUPTED
    if leads:
        written = _write_results(study, args.out)
        print(f"{study}\n\nWrote {printable(', '.join(map(str, written)))}")
    return 0


def _join_processes(args: argparse.Namespace) -> None:
    """This must come before anything that starts a JAX backend."""
    given = [x is not None for x in (args.coordinator, args.processes, args.process_id)]
    if any(given) and (args.distributed or not all(given)):
        raise InputError(
            "give all of --coordinator, --processes and --process-id, or only --distributed"
        )
    if args.gpus and (min(args.gpus) < 0 or not (args.distributed or all(given))):
        raise InputError("--gpus takes numbers from 0, and needs --coordinator or --distributed")
    if args.distributed:
        try:
            jax.distributed.initialize(local_device_ids=args.gpus)
        except ValueError as error:
            raise InputError(
                f"--distributed found no cluster ({error}); give --coordinator, --processes and "
                "--process-id"
            ) from None
    elif all(given):
        host, _, port = args.coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f"--coordinator must be HOST:PORT, not '{args.coordinator}'")
        if not 0 <= args.process_id < args.processes:
            raise InputError("--process-id must be at least 0 and less than --processes")
        # JAX would listen on every interface, even for a study that stays on this machine.
        is_local = host in ("localhost", "127.0.0.1", "[::1]")
        jax.distributed.initialize(
            args.coordinator,
            args.processes,
            args.process_id,
            args.gpus or (_share_of_gpus(args.processes, args.process_id) if is_local else None),
            cluster_detection_method="deactivate",
            coordinator_bind_address=args.coordinator if is_local else None,
        )


def _share_of_gpus(processes: int, index: int) -> list[int] | None:
    """For processes on one machine, each of which would otherwise claim every GPU's memory.

    None if the user has shared them out already, or if there are too few to share.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = len(glob.glob("/dev/nvidia[0-9]*") if visible is None else visible.split(","))
    if "JAX_LOCAL_DEVICE_IDS" in os.environ or count < processes:
        return None
    each = count // processes  # a study's processes take equal shares of a batch
    return list(range(index * each, (index + 1) * each))


def _make_folder(path: Path) -> bytes:
    if path.exists() and not path.is_dir():
        raise InputError(f"--out must be a folder, but '{path}' is a file")
    path.mkdir(parents=True, exist_ok=True)
    return b""


@contextlib.contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A scheduler sends SIGTERM at the time limit; it should do what Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: Any) -> None:
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(number, frame)

    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextlib.contextmanager
def _progress_bar(hidden: bool) -> Iterator[Callable[[Study | Sweep], None] | None]:
    bar, reports = None, 0

    def show(study: Study | Sweep) -> None:
        nonlocal bar, reports
        done, total = sum(study.completed.ravel().tolist()), study.trials * study.completed.size
        reports += 1
        if reports == 1 and done:
            say(f"resuming with {done:,} of {total:,} trials done")
        if reports == 1 and done < total:
            say(f"compiling the solver for {total - done:,} trials")
        # The first batch includes compiling, which would spoil the estimate of the time left.
        if reports == 2:
            bar = tqdm(
                total=total,
                initial=done,
                unit=" trials",
                unit_scale=True,
                smoothing=0,
                mininterval=0.2 if sys.stderr.isatty() else 10,  # a log file needs few lines
                bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt}, {rate_fmt}, {remaining} left",
            )
        elif bar is not None:
            bar.update(done - bar.n)

    try:
        yield None if hidden else show
    finally:
        if bar is not None:
            bar.close()


def _write_results(study: Study | Sweep, folder: Path) -> list[Path]:
    kind = "study" if isinstance(study, Study) else "sweep"
    saved, table, plot = (folder / f"{kind}.{ending}" for ending in ("json", "csv", "png"))
    study.save(saved)
    study.to_csv(table)
    try:
        if isinstance(study, Study):
            figure = study.plot()
        else:  # against the longest axis, which leaves the fewest panels
            x = max(reversed(study.grid), key=lambda name: len(study.grid[name]))
            figure = plot_sweep(study, ["resolved", "rmse"], x, None)
    except ValueError as error:
        say(f"there is no plot: {error}")
        return [saved, table]
    except ImportError:
        say(
            "the plot needs matplotlib: pip install matplotlib, then run the same command "
            "again, which repeats no trial"
        )
        return [saved, table]
    with own_style():
        write_atomically(plot, as_bytes(figure, "png", dpi=120))
    return [saved, table, plot]
