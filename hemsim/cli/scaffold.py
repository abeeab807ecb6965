"""hemsim init and hemsim schema"""

from __future__ import annotations

import os
from pathlib import Path

import click

from hemsim.cli import console


def _schema_text() -> str:
    from hemsim.files import json_text
    from hemsim.inputs.json_schema import json_schema

    return json_text(json_schema())


@click.command()
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
def init(folder: Path) -> None:
    """Write a commented mission.yaml and the examples. Overwrites nothing."""
    from hemsim.files import write_files
    from hemsim.inputs.examples import starter_files

    files = {**starter_files(), "mission.schema.json": _schema_text().encode()}
    fresh = {
        folder / name: data for name, data in files.items() if not os.path.lexists(folder / name)
    }
    write_files(fresh)
    console.show("".join(f"{path}\n" for path in fresh))
    if kept := [name for name in files if folder / name not in fresh]:
        console.note(f"Kept as they were: {', '.join(kept)}")
    console.note(f"Next: hemsim simulate {folder / 'mission.yaml'}")


@click.command()
def schema() -> None:
    """Print the mission file's JSON Schema, for editors."""
    console.show(_schema_text())
