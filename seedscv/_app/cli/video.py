"""``seedscv video``: a video with superpixels drawn on it."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from seedscv._app.cli.options import (
    add_segment_options,
    frame_rate,
    positive_integer,
    segment_options,
)
from seedscv._regions.drawing import overlay
from seedscv._video import Segmenter

_YELLOW_IN_BGR = (0, 255, 255)


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "video",
        help="draw superpixels on a video",
        description="Draw superpixels that follow the picture on a video. Sound is not copied.",
    )
    parser.add_argument(
        "input", type=Path, metavar="IN", help="a video file, or a folder of frames"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help=".mp4, .mov, .mkv or .avi"
    )
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        default=400,
        metavar="N",
        help="superpixels in each frame (default: 400)",
    )
    parser.add_argument(
        "--fps", type=frame_rate, metavar="RATE", help="a folder's frames a second (default: 25)"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    add_segment_options(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.files.video.files import read_video, write_video
    from seedscv._app.files.video.frames import Frame

    options = segment_options(args)
    if options.get("color") != "raw":
        options["color"] = "bgr"  # whatever the file holds, that is how it is decoded
    segmenter = Segmenter(args.n_segments, **options)
    if args.output.exists() and args.input.exists() and args.output.samefile(args.input):
        raise ValueError(f"{args.output}: is the input; choose another name for the output")

    def drawn(frame: Frame) -> Frame:
        labels = segmenter(frame.picture)
        return replace(frame, picture=overlay(frame.picture, labels, line_color=_YELLOW_IN_BGR))

    with read_video(args.input, args.fps) as video:
        silent = args.quiet or not sys.stderr.isatty()
        with tqdm(video.frames, total=video.length, unit="frame", disable=silent) as frames:
            written = write_video(args.output, replace(video, frames=map(drawn, frames)))
    for remark in video.remarks:
        print(f"seedscv: {remark}", file=sys.stderr)
    if not args.quiet:
        print(f"{args.input}: {written} frames; wrote {args.output}")
    return 0
