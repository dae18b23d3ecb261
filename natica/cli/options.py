"""The settings as command-line options."""

import argparse
import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import fields
from typing import Any

from natica.settings import OPTIONS, Settings
from natica.settings.declaration import flag

_DEFAULTS = {setting.name: setting.default for setting in fields(Settings)}
_N_POSITIONALS = 3
# Other BIDS Apps' names for natica's options, and what their values need to be followed by.
ALIASES = {
    "--n-cpus": ("--nprocs", ""),
    "--n-procs": ("--nprocs", ""),
    "--nthreads": ("--nprocs", ""),
    "--mem-gb": ("--mem", "G"),
    "--mem-mb": ("--mem", "M"),
    "--task-id": ("--task", ""),
    "--task-label": ("--task", ""),
    "--random-seed": ("--seed", ""),
    "--nipype-plugin-file": ("--use-plugin", ""),
    "--skip-bids-validator": ("--skip-bids-validation", ""),
    "-w": ("--work-dir", ""),
}
_COMMON = (
    "help data out level preset config workflow contrast group_by covariates synchrony templates "
    "confirm "
    "participant_label task space mask atlas roi roi_labels features stimulus feature_columns "
    "stimulus_onset hrf encoding tr fd_threshold confounds smooth n_components lags plugin nprocs "
    "mem work_dir overwrite dry_run help_all"
)


class Help(argparse.Action):
    """``--help`` shows the options that most studies need, and ``--help-all`` every one."""

    def __init__(self, **options: Any) -> None:
        super().__init__(nargs=0, default=argparse.SUPPRESS, **options)

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        parser = deepcopy(parser)
        for action in parser._actions:
            if self.dest == "help" and action.dest not in _COMMON.split():
                action.help = argparse.SUPPRESS
        parser.print_help()
        parser.exit()


def respell(words: Iterable[str]) -> list[str]:
    """The command line with natica's own spelling of each flag. Values stay as they are."""
    spelled: list[str] = []
    rest = iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if word == "--":
            spelled += [word, *rest]
            break
        if re.fullmatch(r"--\w[\w-]*|-w", name):
            name = name.replace("_", "-")
            name, unit = ALIASES.get(name, (name, ""))
            # argparse would take the value in `--sbatch-args --partition=short` for another option.
            if not equals and (unit or name == "--sbatch-args"):
                following = next(rest, None)
                equals, value = ("", "") if following is None else ("=", following)
            word = name + equals + value + (unit if value[-1:].isdigit() else "")
        spelled.append(word)
    return _with_features_bound(spelled)


def _with_features_bound(words: list[str]) -> list[str]:
    """Tie each file to --features, which must leave DATA, OUT and the level that follow it."""
    counts = {flag(name): one.count or 1 for name, one in OPTIONS.items() if one.kind is not bool}
    counts |= dict.fromkeys(("--features", "--preset", "--config", "--use-plugin"), 1)
    files: list[int] = []
    spare: list[int] = []
    n_free = -_N_POSITIONALS - (words[:1] == ["run"])
    name, n_values = "", 0
    for index, word in enumerate(words):
        if re.match(r"-[-a-zA-Z]", word):
            name, n_values = word, 0
            continue
        n_values += 1
        count = counts.get(name, 0)
        n_free += isinstance(count, int) and n_values > count
        if name == "--features":
            (files if n_values == 1 else spare).append(index)
    bound = {*files, *spare[: max(n_free, 0)]}
    kept = ((index, word) for index, word in enumerate(words) if index + 1 not in files)
    return [f"--features={word}" if index in bound else word for index, word in kept]


def add_options(parser: argparse.ArgumentParser, names: Iterable[str] = OPTIONS) -> None:
    """Options that are not given stay out of the namespace, so a preset or file can set them."""
    sections: dict[str, Any] = {}
    for name in names:
        option = OPTIONS[name]
        if option.section not in sections:
            sections[option.section] = parser.add_argument_group(option.section)
        add = sections[option.section].add_argument
        common = {"dest": name, "default": argparse.SUPPRESS}
        if option.kind is bool:
            add(flag(name), action="store_true", help=describe(name), **common)
            add(opposite(name), action="store_false", help=argparse.SUPPRESS, **common)
            continue
        repeats: dict[str, Any] = {"action": "extend"} if option.count == "+" else {}
        repeats |= {"const": option.bare} if option.bare else {}
        add(flag(name), nargs=option.count, metavar=metavar(name), help=describe(name),
            **common, **repeats)  # fmt: skip


def given(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name in OPTIONS}


def opposite(name: str) -> str:
    """The flag that undoes a switch which a preset or file has set."""
    return flag(name.removeprefix("no_") if name.startswith("no_") else f"no_{name}")


def metavar(name: str) -> str | tuple[str, ...]:
    option = OPTIONS[name]
    if option.choices:
        return "|".join(option.choices)
    return option.metavar or {"int": "N", "Path": "FILE"}.get(option.kind.__name__, name.upper())


def describe(name: str) -> str:
    """The option's help, with its default."""
    default = _DEFAULTS[name]
    if default is None or default is False or default in ((), ""):
        return OPTIONS[name].help
    values = default if isinstance(default, tuple) else [default]
    shown = " ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)
    return f"{OPTIONS[name].help} (default: {shown})"
