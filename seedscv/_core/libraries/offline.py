"""Keeping the libraries that read files off the network.

A local file, such as a GDAL VRT, can name a URL. GDAL and netCDF fetch it through libcurl, so every
proxy variable is set to an invalid proxy while a file is read.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

INVALID_PROXY = "offline://offline"
"""A proxy with a scheme that libcurl does not know, so it fails before it looks up any host."""
_PROXY_VARIABLES = ("all_proxy", "http_proxy", "https_proxy", "ftp_proxy", "ftps_proxy")
_PROJ_GRID_HOST = "cdn.proj.org"
"""The one exception. PROJ fetches datum shifts from this host, if the user has turned that on."""


@contextmanager
def without_network() -> Iterator[None]:
    """Block libcurl within this context, in every library and for the whole process."""
    settings = dict.fromkeys(_PROXY_VARIABLES, INVALID_PROXY) | {"no_proxy": _PROJ_GRID_HOST}
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)
