"""`gpu-lsv example`."""

from __future__ import annotations

import argparse

from gpu_lsv.text_table import text_table

HELP = "List the term sheets of the gallery, or print one as a file of products."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("name", metavar="NAME", nargs="?", help="to print (default: list them all)")


def run(args: argparse.Namespace) -> int:
    """Print the list, or one term sheet."""
    from gpu_lsv.errors import match_word
    from gpu_lsv.products.gallery import term_sheets

    sheets = term_sheets()
    if args.name is not None:
        name = match_word("There is no term sheet", args.name.removesuffix(".toml"), sheets)
        print(sheets[name], end="")
        return 0
    rows = [[name, text.splitlines()[0].removeprefix("# ")] for name, text in sheets.items()]
    print(text_table(rows, left=2))
    print("\nTo book one: gpu-lsv example NAME > trade.toml")
    return 0
