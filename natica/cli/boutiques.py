"""``natica boutiques``: the BIDS App's command line as a Boutiques descriptor."""

import argparse
import json
from pathlib import Path
from typing import Any

from natica._version import __version__
from natica.cli.options import describe
from natica.cli.run import LEVELS
from natica.settings import OPTIONS
from natica.settings.declaration import flag
from natica.settings.toml import preset_names

_TYPES = {bool: "Flag", int: "Number", float: "Number", Path: "File", str: "String"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("boutiques", help="print the BIDS App's Boutiques descriptor")
    parser.add_argument(
        "--image", metavar="NAME", help="the Docker image to run (default: the installed natica)"
    )
    parser.set_defaults(handler=_print)


def _print(args: argparse.Namespace) -> int:
    print(json.dumps(descriptor(args.image), indent=2))
    return 0


def descriptor(image: str | None = None) -> dict[str, Any]:
    """It has no default values: Boutiques would pass them as flags, which beat a preset."""
    inputs = [
        _input("bids_dir", "File", "BIDS derivatives, a manifest, or one 4D image"),
        _input("output_dir", "String", "the folder for this one analysis"),
        _input("analysis_level", "String", "each subject's steps, or everything")
        | {"value-choices": list(LEVELS)},
        _flagged("preset", "String", "a paper's settings") | {"value-choices": preset_names()},
        _flagged("config", "File", "a TOML file of settings"),
        _flagged("use_plugin", "File", "a YAML file with plugin and plugin_args"),
        *map(_option, OPTIONS),
        _flagged("more_features", "File", "further tables of features") | {"list": True},
    ]
    sections = dict.fromkeys(option.section for option in OPTIONS.values())
    return {
        "name": "natica",
        "description": "Find the brain networks that follow a continuous stimulus in fMRI.",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["natica", *(one["value-key"] for one in inputs)]),
        **({"container-image": {"type": "docker", "image": image}} if image else {}),
        "inputs": inputs,
        "groups": [
            {
                "id": f"{section}_options",
                "name": section,
                "members": [name for name in OPTIONS if OPTIONS[name].section == section],
            }
            for section in sections
        ],
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [
            {"code": 1, "description": "a step failed"},
            {"code": 2, "description": "bad input"},
        ],
        "tags": {"domain": ["neuroimaging", "fmri"], "application-type": ["bids"]},
    }


def _input(name: str, kind: str, description: str) -> dict[str, Any]:
    return {
        "id": name,
        "name": name.replace("_", " "),
        "type": kind,
        "description": description,
        "value-key": f"[{name.upper()}]",
    }


def _flagged(name: str, kind: str, description: str) -> dict[str, Any]:
    return _input(name, kind, description) | {"optional": True, "command-line-flag": flag(name)}


def _option(name: str) -> dict[str, Any]:
    option = OPTIONS[name]
    kind = "String" if name == "work_dir" else _TYPES[option.kind]  # A File must exist already.
    count = option.count if isinstance(option.count, int) else None
    limits = {
        "value-choices": list(option.choices) or None,
        "integer": option.kind is int or None,
        "minimum": option.at_least if option.above is None else option.above,
        "exclusive-minimum": option.above is not None or None,
        "maximum": option.at_most,
        "list": (option.count not in (None, "?") and not option.bare_if_one) or None,
        "min-list-entries": count,
        "max-list-entries": count,
    }
    given = {key: value for key, value in limits.items() if value is not None}
    return _flagged(name, kind, describe(name)) | given
