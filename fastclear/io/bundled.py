"""The files that ship with the package."""

from pathlib import Path


def data_folder() -> Path:
    """A wheel holds the folder inside the package; a checkout holds it alongside."""
    package = Path(__file__).resolve().parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def bundled_scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {file.parent.name: file for file in sorted(data_folder().glob("*/scenario.toml"))}
