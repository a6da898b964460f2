"""`pazz expect` and `pazz reach`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pazz.cli import common
from pazz.cli.common import CONSISTENT, Commands, add_command, print_result, showing_progress
from pazz.errors import InputError


def register(commands: Commands) -> None:
    summary = "show the paths and tags that the controller expects for one packet"
    example = "pazz expect examples/tiny --from s1:1 --header tcp,nw_dst=198.18.0.9,tp_dst=80"
    parser = add_command(commands, "expect", summary, example, _expect)
    common.add_network(parser)
    common.add_source(parser)
    parser.add_argument(
        "--header", required=True, help="the packet, in ovs-ofctl syntax; fields left out are 0"
    )
    common.add_json(parser)

    summary = "count the paths and IPv4 destinations between two edge ports, or tabulate all pairs"
    example = "pazz reach examples/tiny --from s1:1 --to s3:1 --list 2"
    parser = add_command(commands, "reach", summary, example, _reach)
    common.add_network(parser)
    common.add_source(parser, required=False)
    common.add_destination(parser, required=False)
    parser.add_argument(
        "--list",
        metavar="N",
        type=common.positive_integer,
        default=0,
        help="list the first N paths of a pair",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        help="without a pair: also write the matrix as .csv, or as an .svg, .png or .pdf picture",
    )
    common.add_json(parser)


def _expect(args: argparse.Namespace) -> int:
    from pazz import expect, load_network

    with showing_progress() as progress:
        network = load_network(args.network, progress)
        progress("following the packet")
        result = expect(network, args.source, args.header)
    print_result(result, args.json)
    return CONSISTENT


def _reach(args: argparse.Namespace) -> int:
    from pazz import load_network, reach

    if not (args.source and args.destination):
        return _reach_all(args)
    if args.output:
        raise InputError("--output writes the matrix of many pairs; `pazz draw` pictures one pair")
    with showing_progress() as progress:
        network = load_network(args.network, progress)
        progress("counting paths")
        result = reach(network, args.source, args.destination, args.list)
    print_result(result, args.json)
    return CONSISTENT


def _reach_all(args: argparse.Namespace) -> int:
    from pazz import load_network, reach_matrix
    from pazz.files import write_text

    if args.list:
        raise InputError("--list needs a pair, so both --from and --to")
    is_picture = args.output and args.output.suffix.lower() != ".csv"
    if is_picture:
        from pazz.api.matrix_picture import draw_matrix
        from pazz.api.picture_files import require_picture_name, save_picture

        require_picture_name(args.output)
    with showing_progress() as progress:
        network = load_network(args.network, progress)
        progress("following every header from every edge port")
        matrix = reach_matrix(network, args.source, args.destination)
    if is_picture:
        figure = draw_matrix(matrix.sources, matrix.exits, matrix.reachable, matrix.destinations)
        save_picture(figure, args.output, is_cropped=True)
    elif args.output:
        rows = [["from", *matrix.exits], *matrix.rows("0", "{}")]
        write_text(args.output, "".join(f"{','.join(row)}\n" for row in rows))
    print_result(matrix, args.json)
    return CONSISTENT
