"""Store what the installed release writes and offers: `python freeze.py NEW_FOLDER`.

Run it once for each release, with that release installed. The folder is never edited afterwards.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import surface
from surface import printed_json, run_installed

import unmix_cli

RESULTS = {
    "ppnmm": "-e libraries/three.csv",
    "gbm_envi": "-e libraries/three.csv --model gbm --format envi",
    "classes": "-e libraries/classes.csv",
    "summaries": "-e libraries/three.csv --model scaled --save-classes --save-areas",
    "blind_lqip": "-k 3 --model lqip --save-spectra",
    "bayes": "-e libraries/three.csv --model lmm --solver bayes --samples 40",
}


def write_libraries(folder):
    """Every ninth band of the built-in spectra, which keeps all the files tiny."""
    package = Path(unmix_cli.__file__).parent
    table = np.loadtxt(package / "data/library.csv", dtype=str, delimiter=",")
    table = np.vstack([table[:1], table[1::9]])
    firsts = [list(table[0]).index(name) for name in ("vegetation", "soil", "asphalt")]
    (folder / "libraries").mkdir(parents=True)
    for name, members in (("three", 1), ("classes", 3)):
        columns = [0, *(first + k for first in firsts for k in range(members))]
        np.savetxt(folder / f"libraries/{name}.csv", table[:, columns], "%s", ",")


def freeze(folder):
    write_libraries(folder)
    run_installed(
        "simulate -e libraries/three.csv --size 6x7 --snr 40 --pure-pixels 1 -o scene", folder
    )
    for name in ("extracted.csv", "extracted.sli"):
        run_installed(f"extract scene/cube.tif -k 3 -o libraries/{name}", folder)
    for name, options in RESULTS.items():
        run_installed(f"unmix scene/cube.tif {options} -o results/{name}", folder)
    files = {}
    for call in surface.CALLS:
        run_installed(f"unmix scene/cube.tif {call} -o scratch", folder)
        files[call] = sorted(path.name for path in (folder / "scratch").iterdir())
        shutil.rmtree(folder / "scratch")
    libraries = sorted(p.name for p in (folder / "libraries").iterdir() if p.suffix != ".hdr")
    record = {
        "version": unmix_cli.__version__,
        "commands": surface.commands(),
        "config_keys": surface.config_keys(),
        "functions": surface.functions(),
        "methods": surface.methods(),
        "files": files,
        "results": {
            name: {
                "options": options,
                "scores": printed_json(f"evaluate results/{name} --truth scene/truth", folder),
            }
            for name, options in RESULTS.items()
        },
        "libraries": {name: printed_json(f"info libraries/{name}", folder) for name in libraries},
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (folder / "offered.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    configs = Path(unmix_cli.__file__).parent.parent / "configs"
    shutil.copytree(configs, folder / "configs", ignore=shutil.ignore_patterns("Makefile"))
    for path in folder.rglob("run.json"):  # as if the results had been made on another machine
        path.write_text(path.read_text().replace(str(folder.resolve()), "/data"))


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
