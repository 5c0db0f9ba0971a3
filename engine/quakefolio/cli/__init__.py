"""The `quakefolio` command. Each job has a module `cli` with a typer `app`, imported only when it is called."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = {
    "demo": "Write a synthetic job, run it and draw its map and report.",
    "run": "Score a portfolio: damage rates, losses and risk classes.",
    "check": "Report every problem in a job's inputs, without running it.",
    "map": "Map every typology or component at every hazard site.",
    "design": "Find the capacity that reaches a class or a rate.",
    "scenario": "Damage and loss from one shaking field or a sequence.",
    "events": "Losses by return period, from a catalogue of earthquakes.",
    "prioritise": "Rank assets or areas, and plan retrofits within a budget.",
    "report": "Write a self-contained HTML page about a folder of results.",
    "explain": "Show why one asset got its class.",
    "derive": "Turn pushover, cloud or stripe analyses into models.",
    "sismabonus": "Italy's official conventional risk class.",
    "hazard": "Work with hazard grids.",
    "models": "Search a library and plot its curves.",
}
_FOLDERS = {"map": "maps", "hazard": "hazard_fit"}
"""The folders under `jobs` that are not named after their command."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 on success, and with 2 and a message on bad input."""
    from quakefolio.cli.terminal import reporting, spell_out_the_unprintable

    is_own_process = arguments is None
    if is_own_process:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its idle threads spin
        gc.disable()  # collecting among the libraries' objects would be a fifth of a small job
        atexit.register(gc.freeze)
        spell_out_the_unprintable()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or words[0] not in COMMANDS:
        from quakefolio.cli.overview import app

        app(words, prog_name="quakefolio")
    command, *rest = words
    folder = _FOLDERS.get(command, command)
    with reporting():
        job = import_module(f"quakefolio.jobs.{folder}.cli")
        if is_own_process:
            gc.freeze()
            gc.set_threshold(100_000)
            gc.enable()
        job.app(rest, prog_name=f"quakefolio {command}")
