"""The command that runs Monte Carlo trials."""

from pathlib import Path
from typing import Annotated, Any

import typer

import testbed
from testbed.cli.options import Estimators, Json, Scheduler, Workers, worker_count
from testbed.cli.terminal import print_json, print_table, progress_display, say, tell


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def sweep(
    rot: Annotated[str | None, _option("DB,DB", "Default: -10,0,10,20.")] = None,
    snapshots: Annotated[str | None, _option("T,T", "Default: 2,4.")] = None,
    estimators: Estimators = None,
    trials: Annotated[str | None, _option("N", "For each cell. Default: 200.")] = None,
    seed: Annotated[str | None, _option("S", "Default: 0.")] = None,
    paper: Annotated[bool, typer.Option("--paper", help="Every figure of the paper.")] = False,
    elements: Annotated[str | None, _option("N", "Default: 32.")] = None,
    interferers: Annotated[str | None, _option("L", "Default: 4.")] = None,
    rays: Annotated[str | None, _option("N", "Of each interferer. Default: 3.")] = None,
    antennas: Annotated[str | None, _option("N", "Of each interferer. Default: 1.")] = None,
    paths: Annotated[str | None, _option("S", "Default: interferers times rays.")] = None,
    user_snr: Annotated[str | None, _option("DB", "On each element. Default: 0.")] = None,
    element_error: Annotated[str | None, _option("DEG", "rms, with 0.1 dB a degree.")] = None,
    noise_error: Annotated[str | None, _option("DB", "In the noise power as told.")] = None,
    diffuse: Annotated[str | None, _option("SHARE", "Of the power that is scattered.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder. The same command resumes it.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run Monte Carlo trials over ROT, T and estimators."""
    with progress_display() as progress:
        result = testbed.sweep(
            out,
            workers=worker_count(workers),
            scheduler=scheduler,
            progress=progress,
            rot_db=rot,
            snapshots=snapshots,
            estimators=estimators,
            trials=trials,
            seed=seed,
            paper=paper,
            elements=elements,
            interferers=interferers,
            rays=rays,
            antennas=antennas,
            paths=paths,
            user_snr_db=user_snr,
            element_error_deg=element_error,
            noise_error_db=noise_error,
            diffuse_share=diffuse,
        )
    if result.resumed:
        tell(f"{result.resumed} of {len(result.cells)} cells were in {result.folder} already.")
    if as_json:
        print_json({"folder": result.folder, **result.to_json()})
        return
    for table in result.tables():
        print_table(table)
        say()
    say(result.legend)
    say(f"Wrote report.html, sweep.json, sweep.csv and figures/ in {result.folder}")
