"""Whatever a file points to, a server of the test's own, on this machine, sees no connection."""

import os
import socketserver
import threading
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr

from processes import run_python
from seedscv._app.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
GREY = np.arange(32 * 32, dtype=np.uint8).reshape(32, 32)


@pytest.fixture
def server(segment, monkeypatch):
    """A local server with a `url`. It closes each connection, and records it in `connections`."""
    with socketserver.TCPServer(("127.0.0.1", 0), lambda *_: own.connections.append(1)) as own:
        own.url, own.connections = f"http://127.0.0.1:{own.server_address[1]}", []
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "2")
        threading.Thread(target=own.serve_forever, args=[0.01]).start()
        yield own
        own.shutdown()


def vrt(name, source, size=32):
    Path(name).write_text(
        f"""<VRTDataset rasterXSize="{size}" rasterYSize="{size}">
        <VRTRasterBand dataType="Byte" band="1"><SimpleSource>
        <SourceFilename relativeToVRT="0">{source}</SourceFilename><SourceBand>1</SourceBand>
        <SrcRect xOff="0" yOff="0" xSize="32" ySize="32"/>
        <DstRect xOff="0" yOff="0" xSize="{size}" ySize="{size}"/>
        </SimpleSource></VRTRasterBand></VRTDataset>"""
    )


def test_gdal_by_itself_would_connect(server):
    vrt("a.vrt", f"/vsicurl/{server.url}/a.tif")
    run_python(
        """
        import contextlib, rasterio
        with contextlib.suppress(OSError):
            rasterio.open("a.vrt").read()
        """
    )
    assert server.connections


SOURCES = [
    "{}/a.tif",
    "/vsicurl/{}/a.tif",
    "/vsicurl_streaming/{}/a.tif",
    "/vsizip//vsicurl/{}/a.zip/a.tif",
    'NETCDF:"{}/a.nc":rain',
    "WMS:{}/map?",
]


@pytest.mark.parametrize("source", SOURCES)
def test_a_remote_source_is_refused(segment, server, source):
    vrt("inner.vrt", source.format(server.url))
    vrt("outer.tif", "inner.vrt")
    for name in "inner.vrt", "outer.tif":
        assert "over the network" in segment(f"{name} -o l.tif", status=1)
    assert not server.connections


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("holder", ["a.tif.ovr", "a.tif.aux.xml"])
def test_remote_overviews_are_not_fetched(server, source, holder):
    tifffile.imwrite("a.tif", GREY)
    if holder.endswith(".ovr"):
        vrt(holder, source.format(server.url), 16)
    else:
        item = f'<MDI key="OVERVIEW_FILE">{source.format(server.url)}</MDI>'
        Path(holder).write_text(
            f'<PAMDataset><Metadata domain="OVERVIEWS">{item}</Metadata></PAMDataset>'
        )
    vrt("small.vrt", "a.tif", 16)
    for line in "small.vrt", "a.tif --select level=1":
        main(f"segment {line} -n 4 -o l.tif".split())
    assert not server.connections
    assert os.environ["no_proxy"] == "127.0.0.1"


def test_other_headers_that_name_a_server_cause_no_connection(segment, server):
    url = server.url
    headers = {
        "map.xml": f'<GDAL_WMS><Service name="TiledWMS"><ServerUrl>{url}</ServerUrl></Service>'
        "</GDAL_WMS>",
        "a.nhdr": "NRRD0004\ntype: uchar\ndimension: 2\nsizes: 9 9\nencoding: raw\n"
        f"data file: {url}/a\n",
        "a.mhd": f"NDims = 2\nDimSize = 9 9\nElementType = MET_UCHAR\nElementDataFile = {url}/a\n",
    }
    for name, text in headers.items():
        Path(name).write_text(text)
        segment(f"{name} -o l.tif", status=1)
    place = {"proj:code": f"{url}/crs", "spatial:transform": [1, 0, 5, 0, -1, 5]}
    zarr.create_array("a.zarr", data=GREY, attributes=place)
    segment("a.zarr -o l.tif", status=1)
    with rasterio.open("a.mrf", "w", "MRF", 32, 32, 1, dtype="uint8") as file:
        file.write(GREY, 1)
    remote = f"<Raster><DataFile>/vsicurl_streaming/{url}/a</DataFile>"
    Path("a.mrf").write_text(Path("a.mrf").read_text().replace("<Raster>", remote))
    segment("a.mrf -o l.tif", status=1)
    assert not server.connections


@pytest.mark.parametrize("has_av", [True, False])
def test_a_playlist_is_not_followed(server, monkeypatch, has_av):
    monkeypatch.setattr("seedscv._app.files.video.files._has_av", lambda: has_av)
    lines = [
        "#EXTM3U",
        "#EXT-X-TARGETDURATION:1",
        "#EXTINF:1,",
        f"{server.url}/a.ts",
        "#EXT-X-ENDLIST",
    ]
    Path("a.m3u8").write_text("\n".join(lines))
    assert main(["video", "a.m3u8", "-o", "b.mp4"]) == 1
    assert not server.connections
