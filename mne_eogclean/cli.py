"""The command ``mne-eogclean``.

Each subcommand imports what it needs, so that ``--help`` answers at once.
"""

import argparse
import ast
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from . import __version__

_CONSTANTS = {"true": True, "false": False, "none": None}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str | None
        The arguments; by default, the process's.

    Returns
    -------
    status : int
        0 if all went well, 1 if some file or method failed, 2 if the command could not
        run, and 130 if it was interrupted.
    """
    args = _parser().parse_args(argv)
    from .batch.remedies import ON_COMMAND_LINE, as_flags

    token = ON_COMMAND_LINE.set(True)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", RuntimeWarning)
        try:
            return args.run(args)
        except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
            print(f"mne-eogclean: error: {as_flags(str(error))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("mne-eogclean: interrupted; run it again to go on", file=sys.stderr)
            return 130
        finally:
            ON_COMMAND_LINE.reset(token)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from .batch.remedies import as_flags

    print(f"mne-eogclean: {as_flags(str(message))}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-eogclean", description="Remove blinks and eye movements from EEG."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, run, add_options, text in (
        ("clean", _clean, _clean_options, "clean files into a folder"),
        ("compare", _compare, _compare_options, "score several methods on your files"),
        ("demo", _demo, _demo_options, "clean a simulated recording, and draw it"),
    ):
        command = commands.add_parser(
            name, help=text, description=f"{text.capitalize()}."
        )
        command.set_defaults(run=run)
        add_options(command)
    return parser


def _input_options(parser: argparse.ArgumentParser, what: str) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help=what)
    add(
        "--read",
        action="append",
        type=_parameter,
        default=[],
        metavar="NAME=VALUE",
        help="an argument for MNE's reader, such as ch_type=eeg; may be repeated",
    )
    add(
        "--eog",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the ocular references (default: found by type or name, else virtual)",
    )
    add(
        "--eog-pair",
        nargs=2,
        action="append",
        dest="eog",
        metavar=("PLUS", "MINUS"),
        help="a bipolar ocular reference; may be repeated",
    )
    add(
        "--picks",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the channels or channel types to clean (default: all good data channels)",
    )


def _clean_options(parser: argparse.ArgumentParser) -> None:
    _input_options(parser, "recordings or epochs, folders of them, or a BIDS root")
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="the folder to write to")
    for flag, metavar, text in (
        ("--bads", "NAME", "channels to mark as bad in every file"),
        ("--subject", "LABEL", "of a BIDS data set, only these subjects"),
        ("--session", "LABEL", "of a BIDS data set, only these sessions"),
        ("--task", "LABEL", "of a BIDS data set, only these tasks"),
    ):
        add(flag, nargs="+", action="extend", metavar=metavar, help=text)
    either = parser.add_mutually_exclusive_group().add_argument
    either("--method", metavar="M", help="such as lms, infomax or defl (default: auto)")
    either("--cleaner", metavar="NPZ", help="a saved cleaner, to apply without fitting")
    add(
        "-p",
        "--param",
        action="append",
        type=_parameter,
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the method, such as order=5; may be repeated",
    )
    add("--as-published", action="store_true", help="set the method up as in its paper")
    add(
        "--fit-by",
        type=str.lower,
        choices=["subject", "session"],
        help="fit once on all runs of each subject or session (default: on each file)",
    )
    add(
        "--annotate",
        action="store_true",
        help="add blinks and saccades to the outputs' markers, and write their table",
    )
    add(
        "--format",
        default="fif",
        type=str.lower,
        choices=["fif", "edf", "brainvision", "eeglab"],
        help="the format to write (default: fif; for EEG in BIDS, brainvision)",
    )
    add("--report", action="store_true", help="write HTML reports, and a page on all")
    add("--overwrite", action="store_true", help="replace finished outputs")
    add(
        "-j",
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="files at a time, with -1 for one a core (default: 1)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _compare_options(parser: argparse.ArgumentParser) -> None:
    _input_options(parser, "recordings or epochs")
    parser.add_argument(
        "--methods", nargs="+", metavar="M", help="the methods (default: all)"
    )


def _demo_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("eogclean-demo.png"),
        metavar="PNG",
        help="the picture to write (default: %(default)s)",
    )
    parser.add_argument("--method", default="auto", metavar="M", help="(default: auto)")


def _parameter(text: str) -> tuple[str, Any]:
    """Read NAME=VALUE, where the value is a Python literal or else plain text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name.isidentifier() and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, but got {text!r}")
    if name == "password":  # text, even if it is all digits
        return name, value
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, _CONSTANTS.get(value.lower(), value)


def _clean(args: argparse.Namespace) -> int:
    from ._clean import make_cleaner
    from .batch import clean_files
    from .methods import method_class
    from .storage import read_cleaner

    params, name = dict(args.param), args.method or "auto"
    if args.cleaner is None:
        start = method_class(name).as_published() if args.as_published else name
        cleaner = make_cleaner(start, **params)
    elif params or args.as_published:
        raise ValueError("A saved cleaner takes neither --param nor --as-published.")
    else:
        cleaner = read_cleaner(args.cleaner)
    table = clean_files(
        args.files,
        args.output,
        cleaner,
        picks=args.picks,
        eog=args.eog,
        bads=args.bads,
        subject=args.subject,
        session=args.session,
        task=args.task,
        read=dict(args.read),
        fit_by=args.fit_by,
        annotate=args.annotate,
        fmt=args.format,
        report=args.report,
        overwrite=args.overwrite,
        n_jobs=args.jobs,
        scheduler=args.scheduler,
        verbose="warning" if args.quiet else "info",
    )
    return int((table["status"] == "failed").any())


def _compare(args: argparse.Namespace) -> int:
    import mne

    from .batch.inputs import open_input
    from .batch.readers import arguments_for, check_read
    from .batch.sources import expand_patterns
    from .compare import compare_methods

    paths = [path.parent.resolve() / path.name for path in expand_patterns(args.files)]
    read = check_read(dict(args.read), paths)
    with mne.use_log_level("warning"), ExitStack() as stack:
        sources = [
            stack.enter_context(open_input(path, arguments_for(path, read)))
            for path in paths
        ]
        recordings = [source.inst for source in sources]
        result = compare_methods(
            recordings, args.methods, picks=args.picks, eog=args.eog
        )
        for source in sources:
            source.require_unchanged()
    print(result)
    return int((result.to_data_frame()["error"] != "").any())


def _demo(args: argparse.Namespace) -> int:
    from .demo import run_demo

    run_demo(args.output, args.method)
    return 0
