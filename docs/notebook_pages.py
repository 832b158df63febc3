"""A MkDocs hook that makes a page of each notebook, from its stored outputs. Nothing is run."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"


def notebooks() -> list[Path]:
    return sorted(FOLDER.glob("*.ipynb"))


def on_config(config: MkDocsConfig) -> None:
    """List the notebooks in the navigation's section of that name."""
    (section,) = (entry["Notebooks"] for entry in config.nav if "Notebooks" in entry)
    section.extend(f"notebooks/{path.stem}.md" for path in notebooks())


def on_files(files: Files, config: MkDocsConfig) -> None:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, f"notebooks/{name}", content=content))

    add("README.md", (FOLDER / "README.md").read_text("utf-8").replace(".ipynb)", ".md)"))
    exporter = MarkdownExporter()
    for path in notebooks():
        page, resources = exporter.from_filename(str(path), {"output_files_dir": path.stem})
        add(f"{path.stem}.md", f"{page}\n\n[Download this notebook]({path.name})\n")
        add(path.name, path.read_bytes())
        for name, image in resources["outputs"].items():
            add(name, image)
