"""Write options.md from the settings' declarations: ``make docs``."""

from itertools import groupby
from pathlib import Path
from textwrap import fill

from natica.cli.options import ALIASES, describe, metavar
from natica.settings import OPTIONS
from natica.settings.declaration import flag

HEAD = """# Options

`natica run DATA OUT {participant,group} [options]`

`natica run --help` shows the options that most studies need, and `--help-all` all of them. One that
no step of your analysis uses gets a notice, or is refused if it asks for a method.

Every option can also be set in a TOML file for `--config`, such as `n_components = [10, 20]`.
Paths there are relative to the file's folder. Flags override the file, and the file
overrides `--preset` ([methods](methods.md#presets)). A switch that a file or preset sets is undone
by its opposite, such as `--filter`, `--scale` or `--no-bootstrap`.

As in any BIDS App, `run` may be left out, and every flag may have underscores:
`natica DATA OUT participant --participant_label 01 --n_cpus 2`. Other apps' names work too:
{aliases}.
`--skip-bids-validation` is accepted and changes nothing. `--use-plugin FILE` gives the plugin and
its arguments [as for fMRIPrep](clusters.md#other-schedulers).

The exit code is 0 on success, 2 for bad input, 1 for a failure while running, and 130 after Ctrl-C.
"""


def page() -> str:
    aliases = ", ".join(f"`{alias}` (`{own}`)" for alias, (own, _) in ALIASES.items())
    lines = [HEAD.replace("{aliases}", fill(aliases, 100, break_on_hyphens=False))]
    for section, names in groupby(OPTIONS, lambda name: OPTIONS[name].section):
        lines += [f"## {section.capitalize()}\n", "| option | meaning |", "|---|---|"]
        for name in names:
            option, value = OPTIONS[name], metavar(name)
            words = [] if option.kind is bool else [value] if isinstance(value, str) else value
            words = [f"[{word}]" if option.count == "?" else word for word in words]
            usage = " ".join([flag(name), *words, *["..."] * (option.count == "+")])
            cells = (cell.replace("|", "\\|") for cell in (f"`{usage}`", describe(name)))
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(page(), encoding="utf-8")
