"""Regenerate every table, plot and picture in the docs: python -m benchmarks path/to/BSDS500"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.doc_tables import ROOT

LAYOUTS = {
    "domains": "sets, each a folder with images/ and truth/, or an .npz with `image` and `truth`",
    "volumes": ".npz files with `image`, `truth` and `spacing`",
    "video": "one clip, with images/ and truth/",
}


def absolute(text):
    return str(Path(text).absolute())


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("dataset", type=absolute, metavar="BSDS500", help="the data set's folder")
    for name, layout in LAYOUTS.items():
        parser.add_argument(f"--{name}", type=absolute, help=f"a folder of {layout}")
    parser.add_argument("--strokes", type=absolute, help="the data of benchmarks.strokes")
    args = parser.parse_args()
    runs = [["experiments", args.dataset], ["speed"], ["pictures"], ["tables"], ["large_volume"]]
    runs += [[name, args.dataset, args.domains] for name in ("domains", "learning") if args.domains]
    runs += [["fine_tuning", args.domains]] if args.domains else []
    runs += [[name, args.volumes] for name in ("volumes", "volume_options") if args.volumes]
    runs += [["video", args.dataset, args.video]] if args.video else []
    runs += [["strokes", args.strokes]] if args.strokes else []
    # A process for each, so that none inherits another's memory or thread settings.
    for module, *arguments in runs:
        command = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
        if status := subprocess.run(command, cwd=ROOT).returncode:
            sys.exit(status)
