"""The ``seedscv video`` subcommand: draw superpixels on each frame of a video.

The frames are decoded, passed through a `seedscv.Segmenter` and encoded one at a time, so memory
does not grow with the length of the video.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

import seedscv
from seedscv._app.cli.argument_types import number_in_range, positive_integer
from seedscv._app.cli.segmentation_flags import (
    add_segmentation_flags,
    segmentation_options,
    warn_of_unused_flags,
)

_YELLOW_IN_BGR = (0, 255, 255)
_UNUSED_OPTIONS = {
    "specks": "on a video, because a video has no mask",
    "gaps": "on a video, because its frames have no missing values",
    "start_label": "on a video, because only the boundaries are drawn",
}
"""The options that are accepted but change nothing, each with the reason."""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "video",
        help="draw superpixels on a video",
        description="Draw superpixels on a video. They move with the objects from frame to frame. "
        "The sound is not copied.",
    )
    parser.add_argument(
        "input", type=Path, metavar="IN", help="a video file, or a folder of frames"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="the video to write, as .mp4, .mov, .mkv or .avi",
    )
    parser.add_argument(
        "-n",
        "--n-segments",
        type=positive_integer,
        default=400,
        metavar="N",
        help="the number of superpixels in each frame (default: 400)",
    )
    parser.add_argument(
        "--fps",
        type=number_in_range("a number of frames per second, from 0.01 to 1000", 0.01, 1000),
        metavar="RATE",
        help="frames per second, if the input is a folder of frames (default: 25)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    # `Segmenter` refuses a minimum size and the OpenCV backend, and explains why. The parser
    # accepts both so that the user gets that explanation, but the help offers neither.
    add_segmentation_flags(
        parser,
        hidden=["min_size", *_UNUSED_OPTIONS],
        overrides={
            "backend": {
                "metavar": "{auto,numba,reference}",
                "help": "the implementation to run; it does not change the labels (default: auto)",
            },
            "color": {
                "metavar": "{auto,raw}",
                "help": "raw compares the channels without converting them as colours "
                "(default: auto)",
            },
        },
    )
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from seedscv._app.cli.planning.guards import check_output_files
    from seedscv._app.files.video.files import read_video, write_video
    from seedscv._app.files.video.frames import VideoFrame

    options = segmentation_options(args)
    if args.color != "raw":
        options["color"] = "bgr"  # Every video is decoded to BGR, whatever the file holds.
    segmenter = seedscv.Segmenter(args.n_segments, **options)
    check_output_files({"-o": args.output}, [args.input, args.score])
    warn_of_unused_flags(args, _UNUSED_OPTIONS)
    if args.color in ("rgb", "bgr"):
        reason = f"on a video with the value {args.color}, because the file gives the channel order"
        warn_of_unused_flags(args, {"color": reason})

    def draw_boundaries(frame: VideoFrame) -> VideoFrame:
        labels = segmenter(frame.picture)
        drawn = seedscv.overlay(frame.picture, labels, line_color=_YELLOW_IN_BGR)
        return replace(frame, picture=drawn)

    hide_progress = args.quiet or not sys.stderr.isatty()
    with (
        read_video(args.input, args.fps) as video,
        tqdm(video.frames, total=video.length, unit="frame", disable=hide_progress) as frames,
    ):
        n_frames = write_video(args.output, replace(video, frames=map(draw_boundaries, frames)))
    for remark in video.remarks:
        print(f"seedscv: {remark}", file=sys.stderr)
    if not args.quiet:
        print(f"{args.input}: {n_frames} frames; wrote {args.output}")
    return 0
