"""The values that the string options may take. Type checkers and run-time checks share them."""

from typing import Literal

Color = Literal["auto", "rgb", "bgr", "raw"]
Prior = Literal["none", "smooth", "compact", "edge", "combined"]
Preset = Literal["default", "accurate", "learned"]
Backend = Literal["auto", "opencv", "numba", "reference"]
Specks = Literal["extra", "drop"]
Gaps = Literal["drop", "fill"]
