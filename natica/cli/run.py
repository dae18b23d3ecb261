"""``natica run``, ``natica report`` and ``natica figures``: their arguments."""

import argparse
from pathlib import Path
from typing import Any

from natica.cli.options import Help, add_options, given
from natica.settings.plugins import read_plugin_file
from natica.settings.toml import Layers, preset_names, read_config

LEVELS = ("participant", "group")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="analyse a study",
        usage="natica [run] DATA OUT {participant,group} [options]",
        description="Decompose each subject or the group, and find what follows the stimulus.",
        allow_abbrev=False,
        add_help=False,
    )
    parser.add_argument("-h", "--help", action=Help, help="show what most studies need")
    parser.add_argument("--help-all", action=Help, help="show every option")
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="BIDS derivatives, a manifest, or one 4D image"
    )
    parser.add_argument("out", type=Path, metavar="OUT", help="the folder for this one analysis")
    parser.add_argument(
        "level",
        choices=LEVELS,
        help="participant does each subject's steps; group does everything, reusing them",
    )
    parser.add_argument(
        "--preset", metavar="NAME", help=f"a paper's settings: {', '.join(preset_names())}"
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="your own settings; flags win"
    )
    parser.add_argument(
        "--use-plugin",
        type=Path,
        metavar="FILE.yml",
        help="--plugin and --plugin-args from a file, as for fMRIPrep",
    )
    # Scripts for BIDS Apps pass it. natica checks what it reads, and runs no validator.
    parser.add_argument("--skip-bids-validation", action="store_true", help=argparse.SUPPRESS)
    add_options(parser)
    parser.set_defaults(handler=_run)

    parser = subparsers.add_parser("report", help="make the report of an output folder again")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.set_defaults(handler=_report)

    parser = subparsers.add_parser(
        "figures",
        help="draw figures for a paper",
        description="Write each card of the report and an overview to OUT/figures, with captions.",
    )
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument(
        "--format",
        choices=("svg", "pdf", "png"),
        default="svg",
        help="PNG has 300 dpi (default: svg)",
    )
    parser.add_argument(
        "--width", type=float, default=180, metavar="MM", help="89 for one column (default: 180)"
    )
    parser.set_defaults(handler=_figures)


def _run(args: argparse.Namespace) -> int:
    options = given(args)
    if args.use_plugin:
        filed = read_plugin_file(args.use_plugin)
        pairs = [*filed["plugin_args"], *options.get("plugin_args", ())]
        options = filed | options | {"plugin_args": pairs}
    layers = Layers.of(args.preset, args.config, options)
    with layers.explaining():
        settings = layers.settings()
        from natica.cli.analysis import analyse
        from natica.cli.ledger import keep_earlier_defaults

        named = options | (read_config(args.config) if args.config else {})
        settings = keep_earlier_defaults(
            args.out.expanduser(), args.data.expanduser(), settings, named
        )
        return analyse(args.data, args.out, args.level, settings, layers.explain)


def _report(args: argparse.Namespace) -> int:
    from natica.cli.terminal import say
    from natica.engine import available_cpus
    from natica.reports.page import write_report

    say(f"Report: {write_report(args.out, n_procs=available_cpus()).path}")
    return 0


def _figures(args: argparse.Namespace) -> int:
    from natica import load, plotting
    from natica.cli.terminal import say

    for path in plotting.save_figures(load(args.out), args.format, width=args.width):
        say(str(path))
    return 0
