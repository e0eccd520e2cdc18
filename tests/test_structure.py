"""Imports point one way, and start-up loads nothing heavy."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import unmix_cli
from unmix_cli.catalog import EXTRACTORS, MODELS
from unmix_cli.catalog.simulation import SIMULATIONS

PACKAGE = Path(unmix_cli.__file__).parent
# A part may import those of earlier layers only.
LAYERS = [
    {"arrays", "errors"},
    {"catalog", "extras", "colours", "endmembers", "scene"},
    {"models", "metrics", "sample"},
    {"numerics"},
    {"io", "solvers", "extractors", "simulation"},
    {"report", "runtime"},
    {"jobs"},
    {"cli", "api"},
    {"__init__", "__main__"},
]
LAYER_OF = {part: number for number, parts in enumerate(LAYERS) for part in parts}
OWNERS = {"click": {"cli"}, "rasterio": {"io"}, "spectral": {"io"}, "matplotlib": {"report"}}
OWNERS |= {"h5py": {"io"}, "pyogrio": {"io"}}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for top, other in ((*name, "")[:2] for name in imports_of(path)):
            inner = top == "unmix_cli" and other not in (part, "__version__")
            if (inner and LAYER_OF[other] >= LAYER_OF[part]) or part not in OWNERS.get(top, {part}):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {top}.{other}")
    assert wrong == []


def test_no_modules_import_each_other():
    """Directly or by way of others, and even from inside a function."""
    paths = {
        path.relative_to(PACKAGE.parent).with_suffix("").parts: path
        for path in PACKAGE.rglob("*.py")
    }
    paths = {name[:-1] if name[-1] == "__init__" else name: path for name, path in paths.items()}
    imported = {}
    for name, path in paths.items():
        names = (tuple(words) for words in imports_of(path) if words[-1] != "__version__")
        modules = {words if words in paths else words[:-1] for words in names}
        imported[name] = modules & paths.keys()
    assert len(list(TopologicalSorter(imported).static_order())) == len(paths)  # a cycle raises


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", "numpy"),
        ("unmix --help", "numpy"),
        ("unmix {sample}/cube.tif -e {sample}/truth/endmembers.csv -o {out}", "scipy"),
    ],
)
def test_heavy_modules_load_only_where_needed(command, unwanted, tmp_path):
    sample = Path(__file__).parent.parent / "sample_data"
    words = [word.format(sample=sample, out=tmp_path) for word in command.split()]
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "unmix_cli", *words],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {unwanted, "matplotlib", "distributed"}


@pytest.mark.parametrize("table", [(*MODELS, *EXTRACTORS), SIMULATIONS])
def test_an_option_means_one_thing_in_a_command(table):
    declared = {option.with_default(None) for row in table for option in row.options}
    assert len(declared) == len({option.name for option in declared})


def test_formats_are_reached_through_their_registries():
    """Jobs know no format, so that a new one needs no change there."""
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}"
        for path in PACKAGE.rglob("*.py")
        if path.relative_to(PACKAGE).parts[0] != "io"
        for name in imports_of(path)
        if "formats" in name and name[name.index("formats") + 1] != "registry"
    ]
    assert wrong == []
