"""Keeping the libraries that read files off the network."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

NO_WAY_OUT = "offline://offline"
"""A proxy of a kind that libcurl does not know, so it gives up before it looks up any name."""
_PROXIES = ("all_proxy", "http_proxy", "https_proxy", "ftp_proxy", "ftps_proxy")
_GRIDS_OF_PROJ = "cdn.proj.org"
"""PROJ fetches datum shifts for GeoJSON from there, if its user has set it up to."""


@contextmanager
def without_network() -> Iterator[None]:
    """Leave libcurl no route, in whichever library it is. This holds for the whole process."""
    settings = dict.fromkeys(_PROXIES, NO_WAY_OUT) | {"no_proxy": _GRIDS_OF_PROJ}
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)
