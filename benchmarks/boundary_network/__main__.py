"""Train the learned preset from scratch, on BSDS500 train and generated images.

This trains the boundary network and then its merging score, and writes both to
seedscv/_merging/learned_score.json. It needs the `dev` and `train` extras, and takes about 35
minutes on one core. The same seed gives the same file on the same machine, code and versions.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from benchmarks.boundary_network.merge_score import train_score
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._merging.network import to_json
from seedscv._merging.score import LEARNED_FILE, learned_network

_STEPS = 34_000


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.boundary_network", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("--steps", type=int, default=_STEPS, help="the network's training batches")
    parser.add_argument(
        "--score-only",
        action="store_true",
        help="keep the shipped boundary network, and train only the score; this needs no PyTorch",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=LEARNED_FILE)
    args = parser.parse_args(arguments)
    cv2.setNumThreads(1)

    samples = [read_sample(entry) for entry in find_entries(args.dataset, "train")]
    if args.score_only:
        weights = learned_network().boundary_weights
    else:
        from benchmarks.boundary_network.network import train_network

        weights = train_network(samples, args.steps, np.random.default_rng(args.seed))
    score = train_score(samples, weights, np.random.default_rng(args.seed))
    args.output.write_text(to_json(score))


if __name__ == "__main__":
    main()
