"""`nhfs-jax study`: run the Monte Carlo study or sweep that a TOML file describes."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="STUDY.toml", help="the signal, data, noise and solver")
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder for the results and the checkpoint; the same command resumes from it",
    )
    parser.add_argument(
        "--batch-size", type=int, metavar="N", help="trials solved at once, over all devices"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    group = parser.add_argument_group("several processes", "Start the same command in each.")
    group.add_argument(
        "--distributed",
        action="store_true",
        help="let JAX find the other processes, under Slurm or Open MPI or on a TPU slice",
    )
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    group.add_argument("--processes", type=int, metavar="N", help="how many there are")
    group.add_argument("--process-id", type=int, metavar="I", help="this one, from 0 to N - 1")
    group.add_argument(
        "--gpus",
        type=int,
        nargs="+",
        metavar="G",
        help="this one's GPUs, numbered on its machine; by default processes whose coordinator is "
        "on the loopback address share them out, and any other takes all",
    )


def run(args: argparse.Namespace) -> int:
    from nhfs_jax.cli.study.running import run_study  # The help needs no JAX.

    return run_study(args)
