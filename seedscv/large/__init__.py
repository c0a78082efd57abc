"""Images and volumes larger than memory, tile by tile on Dask. Needs the extra ``large``."""

from seedscv.large._segment import segment_tiled, segment_volume_tiled

__all__ = ["segment_tiled", "segment_volume_tiled"]
