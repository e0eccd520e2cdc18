"""What a release offers to programs, as JSON values: flags, config keys, arguments and files."""

import inspect
import json
import subprocess
import sys

import click

import unmix_cli
from unmix_cli.cli.main import cli

LIBRARY = "libraries/three.csv"
# Calls of `unmix-cli unmix scene/cube.tif`, whose files are part of the promise.
CALLS = [
    f"-e {LIBRARY}",
    f"-e {LIBRARY} --format envi --save-nonlinear-part",
    "-e libraries/classes.csv",
    "-e libraries/classes.csv --format envi",
    "-e libraries/classes.csv --solver gradient",
    "-e libraries/classes.csv --b-max 1 --save-nonlinear-part",
    "-e libraries/classes.csv --model ppnmm",
    "-e libraries/classes.csv --model lqip --save-spectra --save-nonlinear-part",
    "-e libraries/classes.csv --model ip",
    "-k 3",
    "-k 3 --save-classes --save-areas --report",
    f"-e {LIBRARY} --model auto",
    *(f"-e libraries/classes.csv --model {model}" for model in ("cover", "mesma", "ensemble")),
    *(
        f"-e {LIBRARY} --model {model}"
        for model in ("lmm", "fm", "gbm", "lq", "mlm", "hapke", "scaled", "rnmf", "undu")
    ),
    *(
        f"-e {LIBRARY} --model {model} --solver bayes --samples 40 --burn-in 10"
        for model in ("lmm", "fm", "gbm", "ppnmm")
    ),
]


def commands():
    """For each command, every spelling of each parameter with what it takes."""
    return {
        name: {
            spelling: _takes(parameter)
            for parameter in command.params
            for spelling in (*parameter.opts, *parameter.secondary_opts)
        }
        for name, command in cli.commands.items()
    }


def _takes(parameter):
    return {
        "value": not getattr(parameter, "is_flag", False),
        "repeats": bool(parameter.multiple or parameter.nargs == -1),
        "required": parameter.required,
        "choices": list(parameter.type.choices) if isinstance(parameter.type, click.Choice) else [],
    }


def config_keys():
    """For each command, the keys of its table in a config file."""
    return {
        name: sorted(
            max(parameter.opts, key=len).lstrip("-")
            for parameter in command.params
            if parameter.expose_value
        )
        for name, command in cli.commands.items()
    }


def functions():
    """For each Python function, its arguments in order, each with its kind."""
    return {
        name: [
            [argument.name, argument.kind.name, argument.default is not argument.empty]
            for argument in inspect.signature(getattr(unmix_cli, name)).parameters.values()
        ]
        for name in unmix_cli.__all__
    }


def methods():
    """Each model and solver with its options, which are flags and Python keywords alike."""
    from unmix_cli.catalog import EXTRACTORS, MODELS
    from unmix_cli.catalog.simulation import SIMULATIONS

    tables = {"unmix": MODELS, "extract": EXTRACTORS, "simulate": SIMULATIONS}
    return {
        command: {f"{row.name} {row.solver}": [own.name for own in row.options] for row in table}
        for command, table in tables.items()
    }


def run_installed(arguments, folder):
    """Return the stdout of `unmix-cli ARGUMENTS`, run in `folder`."""
    words = [sys.executable, "-m", "unmix_cli", *arguments.split()]
    return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True).stdout


def printed_json(arguments, folder):
    return json.loads(run_installed(f"{arguments} --json", folder))
