"""The examples, which the wheel copies from the top of the repository."""

from __future__ import annotations

from pathlib import Path

FOLDERS = ("configs", "missions")
NOTEBOOK = "tour.ipynb"
PAPER_MISSIONS = ("paper-parallel", "paper-series")


def examples_root() -> Path:
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent


def example_mission(name: str) -> Path:
    return examples_root() / "missions" / f"{name}.yaml"


def starter_files() -> dict[str, bytes]:
    """What `hemsim init` writes, by relative path."""
    root = examples_root()
    files = {
        path.relative_to(root).as_posix(): path.read_bytes()
        for folder in FOLDERS
        for path in sorted((root / folder).rglob("*"))
        if path.suffix in (".yaml", ".csv")
    }
    files[NOTEBOOK] = (root / NOTEBOOK).read_bytes()
    # The starter and the missions that extend it go on top, where the user will edit them.
    on_top = {"mission.yaml": files.pop("missions/starter.yaml")}
    for name in "worst-day.yaml", "day.yaml":
        on_top[name] = files.pop(f"missions/{name}").replace(b"starter.yaml", b"mission.yaml")
    return on_top | files
