"""Regenerate every table, plot and picture in the docs: python -m benchmarks path/to/BSDS500"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.doc_tables import ROOT

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    dataset = str(parser.parse_args().dataset.absolute())
    # A process for each, so that none inherits another's memory or thread settings.
    for module, *arguments in ["experiments", dataset], ["speed"], ["pictures"]:
        command = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
        if status := subprocess.run(command, cwd=ROOT).returncode:
            sys.exit(status)
