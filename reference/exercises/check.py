"""Checks your answers to the exercises: python reference/exercises/check.py [FILE].

FILE holds the answers. It is `exercises.py` in this folder unless you name another.
"""

import runpy
import sys
import traceback
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from seedscv_reference import hill_climbing, plain, schedules
from seedscv_reference.colours import bin_rgb_image
from seedscv_reference.moves import Rules

FOLDER = Path(__file__).resolve().parent
PHOTO = np.asarray(Image.open(FOLDER.parents[1] / "examples" / "coffee.png"))[::5, ::5]


def _segment_with(**rules):
    schedule = partial(schedules.sweep, rules=Rules(**rules))
    return hill_climbing.seeds(bin_rgb_image(PHOTO), 24, schedule=schedule)


def _vertical_share(labels):
    """Return the share of the boundaries' length that runs vertically."""
    vertical = np.count_nonzero(labels[:, 1:] != labels[:, :-1])
    horizontal = np.count_nonzero(labels[1:] != labels[:-1])
    return vertical / (vertical + horizontal)


def _assert_more_horizontal(labels, usual_labels, by):
    share, limit = _vertical_share(labels), _vertical_share(usual_labels) - by
    assert share < limit, f"{share:.0%} of the boundaries are vertical; get under {limit:.0%}"


def check_purity(purity):
    """Exercise 1 must give the purity of histograms worked out by hand."""
    result = purity(np.array([[12, 0, 0], [4, 8, 0], [1, 1, 2]]))
    assert np.shape(result) == (3,), f"return one number for each superpixel; got {result}"
    assert np.allclose(result, [1, 2 / 3, 1 / 2]), f"expected 1, 2/3 and 1/2; got {result}"


def check_layered_prior(prior):
    """Exercise 2 must make clearly less of the boundaries vertical."""
    small = PHOTO[::2, ::2]
    _assert_more_horizontal(plain.seeds(small, 6, 9, prior), plain.seeds(small, 6, 9), by=0.05)


def check_layered_score(score):
    """Exercise 3 must make clearly less of the boundaries vertical."""
    _assert_more_horizontal(_segment_with(score=score), _segment_with(), by=0.08)


def check_allowed_if_small(allowed):
    """Exercise 4 must keep the superpixels small, and still let them move."""
    sizes = np.bincount(_segment_with(allowed=allowed).ravel())
    largest = sizes.max() / sizes.mean()
    assert largest < 1.5, f"the largest superpixel has {largest:.1f} times the mean size"
    assert largest > 1, "no superpixel has grown, so the rule forbids too much"


CHECKS = {
    "purity": check_purity,
    "layered_prior": check_layered_prior,
    "layered_score": check_layered_score,
    "allowed_if_small": check_allowed_if_small,
}


def main(path):
    """Print a line for each exercise, and return the number that do not pass."""
    answers = runpy.run_path(str(path))
    passed = 0
    for number, (name, check) in enumerate(CHECKS.items(), 1):
        try:
            check(answers[name])
        except NotImplementedError:
            outcome = "not solved yet"
        except AssertionError as error:
            outcome = f"wrong: {error}"
        except Exception:
            outcome = f"raised an error\n{traceback.format_exc()}"
        else:
            outcome = "passed"
            passed += 1
        print(f"Exercise {number}, {name}: {outcome}")
    return len(CHECKS) - passed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else FOLDER / "exercises.py"))
