"""`clipenvs bench`."""

from pathlib import Path
from typing import Annotated

import typer


def bench(
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROW",
            help="Only this row: bptt-5, bptt-4096, single, vector-4096, vector-64, jacobians, "
            "chain-12, chain-40, chain-120, arm-4, arm-7, solve, launch, constrained, scaling, "
            "startup, growth, surfaces or variation. May be repeated.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer and shorter rounds, and one seed.")
    ] = False,
    out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("results/bench"),
) -> None:
    """Time the envs and BPTT beside JAX, PyTorch, Gymnasium and other peers."""
    from rich.console import Console

    from .._files import make_writable_folder
    from .._speed import machine, race, rows, tables
    from .._speed.results import Result

    chosen = rows.chosen(only or ())
    make_writable_folder(out)
    path = tables.unused_path(out, "speed-quick" if quick else "speed")
    machine.give_jax_our_cores()
    console, facts = Console(highlight=False), machine.describe()
    console.print(tables.heading(facts))
    measured: dict[str, list[Result]] = {}
    failures = []
    for name, row in chosen.items():
        try:
            measured[name] = list(row(race.QUICK if quick else race.FULL))
        except Exception as error:  # such as a peer that is installed but broken
            failures.append((name, error))
            continue
        console.print(*(tables.table(name, result) for result in measured[name]))
        tables.write_data(path, facts, measured)  # after each row, so that Ctrl-C loses only one
    if quick:
        print("A quick run has too few rounds, and too few ways to write a peer, to be quoted.")
    if measured:
        print(f"Data: {path} and {path.with_suffix('.csv')}")
    if failures:
        causes = "; ".join(f"{name} failed: {error}" for name, error in failures)
        raise RuntimeError(causes) from failures[0][1]
