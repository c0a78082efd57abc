"""Random image files for differential tests of seedscv's readers against GDAL and Pillow.

A recipe is a dict of a file's properties, such as its type, compression and kind of mask. Each
``draw_`` function draws a random recipe with `pick`, which chooses one item of a list. A ``write_``
function writes the file, and a ``read_`` function reads it back with the same library, which gives
the expected pixels and mask. `make_case` does all three.
"""

import random
import warnings
from typing import NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from PIL import Image
from rasterio.enums import ColorInterp

GDAL = rasterio.env.GDALVersion.runtime()
HEIGHT, WIDTH = 45, 70
ROWS, COLUMNS = np.mgrid[:HEIGHT, :WIDTH]
# The invalid pixels cover a whole tile and a whole strip, which a sparse file then leaves out.
VALID = (ROWS >= 16) & ((ROWS >= 32) | (COLUMNS >= 37))
# The georeferencing of the files: 10 m pixels in a UTM zone.
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
PACKED_BIT_DEPTHS = {"uint8": [1, 2, 4, 7], "uint16": [10, 12], "uint32": [20, 24], "float32": [16]}


class Case(NamedTuple):
    """A file, and the (H, W, C) pixels and the mask that a reader should get from it.

    Decoders of lossy data may differ by `tolerance` on average.
    """

    path: object
    recipe: dict
    pixels: np.ndarray
    mask: np.ndarray
    tolerance: float = 0


def scene(bands, dtype, bits=None):
    """Return smooth, different bands that span their type's range. Only 1-bit data holds any 0."""
    dtype = np.dtype(dtype)
    waves = [np.sin(ROWS / (7 + n) + n) * np.cos(COLUMNS / (9 + 2 * n)) for n in range(bands)]
    waves = np.dstack(waves) / 2 + 0.5
    if dtype.kind == "f":
        return (waves * 900 - 300).astype(dtype)
    if bits == 1:
        return (waves > 0.5).astype(dtype)
    top = 2 ** min(bits or 8 * dtype.itemsize - (dtype.kind == "i"), 50) - 1
    values = (1 + waves * (top - 1)).astype(dtype)
    return np.where(COLUMNS[..., None] % 2, values, -values) if dtype.kind == "i" else values


def write_raster(name, pixels, driver="GTiff", tags=None, **options):
    """Write an (H, W) or (H, W, C) array with GDAL."""
    bands = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    with rasterio.open(name, "w", driver, *bands.shape[::-1], dtype=bands.dtype, **options) as file:
        file.update_tags(**tags or {})
        file.write(bands)


def draw_tiff(pick):
    dtypes = ["int8", "int16", "uint32", "int32", "int64", "float32", "float32", "float64"]
    compress = pick(["NONE", "LZW", "DEFLATE", "ZSTD", "PACKBITS", "LZMA", "JPEG", "JPEG", "LERC"])
    compress = pick([compress] * 12 + ["WEBP", "LERC_ZSTD", "CCITTFAX3", "CCITTFAX4", "CCITTRLE"])
    dtype = pick(["uint8"] * 6 + ["uint16"] * 4 + dtypes)
    bands = pick([1, 1, 2, 3, 3, 4, 4, 6])
    bits = pick([None, None, pick(PACKED_BIT_DEPTHS.get(dtype, [None]))])
    masking = pick([None, "nodata", "alpha", "internal", "sidecar", "per band"])
    interleave = pick(["PIXEL", "BAND"])
    # Some compressions allow only certain types and numbers of bands.
    if compress == "JPEG":
        dtype, bits, bands = "uint8", None, min(bands, 4)
        masking = pick([None, "internal", "sidecar"])  # JPEG would blur a no-data value.
    elif compress == "WEBP":
        dtype, bits, bands, interleave = "uint8", None, 3 + (masking == "alpha"), "PIXEL"
    elif compress.startswith("CCITT"):
        dtype, bits, bands = "uint8", 1, 1
    elif compress.startswith("LERC"):
        dtype, bits = dtype.replace("int64", "int32"), None
    if masking == "alpha" and (bands not in (2, 4) or dtype not in ("uint8", "uint16")):
        masking = "nodata"
    models = ["MINISBLACK"] + ["RGB"] * (bands >= 3)
    if bands == 1 and dtype == "uint8" and compress != "JPEG":
        models += ["PALETTE", "MINISWHITE"]
    if (bands, dtype, compress, interleave) == (3, "uint8", "JPEG", "PIXEL"):
        models += ["YCBCR"] * 3
    if (masking, bands) == ("alpha", 4):  # Otherwise GDAL would mark the second band as alpha.
        models = ["RGB"]
    recipe = {"driver": "GTiff", "dtype": dtype, "bands": bands, "bits": bits, "masking": masking}
    recipe |= {"compress": compress, "interleave": interleave, "photometric": pick(models)}
    recipe |= pick([{"blockysize": 16}, {"tiled": True, "blockxsize": 32, "blockysize": 16}, {}])
    recipe |= {"sparse_ok": pick([False, True]), "bigtiff": pick(["NO", "NO", "YES"])}
    recipe |= {"endianness": pick(["LITTLE", "LITTLE", "BIG"]), "overviews": pick([False, True])}
    if compress in ("LZW", "DEFLATE", "ZSTD") and not bits:
        recipe["predictor"] = pick([1] + [2] * ("64" not in dtype) + [3] * ("float" in dtype))
    # Older builds of GDAL cannot read back all that they write.
    if compress.startswith("LERC") or recipe.get("predictor") == 3:
        recipe["endianness"] = "LITTLE"
    if compress.startswith("LERC") and dtype == "float32" and not GDAL.at_least("3.10"):
        recipe["interleave"] = "BAND"
    return recipe


def draw_jpeg2000(pick):
    dtype, bands = pick(["uint8", "uint8", "uint16", "int16"]), pick([1, 2, 3, 3, 4, 4, 5])
    masking = pick([None, "nodata", "sidecar"] + ["alpha"] * 2 * (bands in (2, 4) and "u" in dtype))
    recipe = {"driver": "JP2OpenJPEG", "dtype": dtype, "bands": bands, "masking": masking}
    recipe |= {"bits": pick([None, {"uint8": 5, "uint16": 12}.get(dtype)]), "QUALITY": 100}
    recipe |= {"REVERSIBLE": "YES", "ALPHA": "YES" if masking == "alpha" else "NO"}
    recipe |= {"CODEC": "JP2" if masking == "alpha" else pick(["JP2", "JP2", "J2K"])}
    recipe |= {"photometric": pick(["MINISBLACK"] + ["RGB"] * (bands >= 3))}
    return recipe | pick([{}, {"BLOCKXSIZE": 32, "BLOCKYSIZE": 32}])


def draw_png(pick):
    dtype, bands = pick(["uint8", "uint16"]), pick([1, 1, 2, 3, 4])
    is_packed = (dtype, bands) == ("uint8", 1)
    masking = "alpha" if bands in (2, 4) else pick([None, "nodata", "nodata", "sidecar"])
    recipe = {"driver": "PNG", "dtype": dtype, "bands": bands, "masking": masking}
    model = pick(["MINISBLACK", "PALETTE"]) if is_packed else ["MINISBLACK", "RGB"][bands >= 3]
    return recipe | {"bits": pick([None, 1, 2, 4]) if is_packed else None, "photometric": model}


def draw_jpeg(pick):
    dtype, bits = pick([("uint8", None), ("uint8", None), ("uint16", 12)])
    recipe = {"driver": "JPEG", "dtype": dtype, "bits": bits, "bands": pick([1, 3])}
    return recipe | {"masking": pick([None, "internal"]), "photometric": "MINISBLACK"}


def write_with_gdal(path, recipe):
    options = dict(recipe)
    driver, dtype, bands, bits, masking, model = (
        options.pop(key) for key in ("driver", "dtype", "bands", "bits", "masking", "photometric")
    )
    has_overviews = options.pop("overviews", False)
    values = scene(bands, dtype, bits)
    nodata = np.nan if dtype == "float32" else -9999 if dtype in ("int16", "float64") else 0
    if masking in ("nodata", "per band"):
        values[~VALID] = nodata if masking == "nodata" else 0
    elif masking == "alpha":
        values[..., -1] = VALID * (2 ** (bits or 8 * values.itemsize) - 1)
    is_tiff = driver == "GTiff"
    source = path if is_tiff else path.with_name("source.tif")
    creation = {"photometric": model, "alpha": "YES" if masking == "alpha" else "UNSPECIFIED"}
    creation |= ({"nbits": bits} if bits else {}) | (options if is_tiff else {})
    creation |= {"nodata": nodata} if masking == "nodata" else {}
    with rasterio.open(
        source, "w", "GTiff", WIDTH, HEIGHT, bands, dtype=dtype, **PLACE, **creation
    ) as file:
        if model == "PALETTE":
            file.write_colormap(
                1, {n: (n * 7 % 256, 255 - n, n * 91 % 256) for n in range(256)[: 2 ** (bits or 8)]}
            )
        if masking == "per band":
            file.update_tags(NODATA_VALUES=" ".join("0" * bands))
        file.write(np.moveaxis(values, -1, 0))
        if masking in ("internal", "sidecar"):
            with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=masking == "internal"):
                file.write_mask(VALID)
        if has_overviews:
            file.build_overviews([2])
    if not is_tiff:
        rasterio.shutil.copy(source, path, driver=driver, **options)
        rasterio.shutil.delete(source)


def read_with_gdal(path, recipe):
    with rasterio.open(path) as file:
        values, roles = np.moveaxis(file.read(), 0, -1), file.colorinterp
        bands = [n for n, role in enumerate(roles) if role != ColorInterp.alpha]
        mask = file.read_masks([n + 1 for n in bands]).any(axis=0)
        values = values[..., bands]
        # GDAL also shows a grey TIFF of one bit, or with white as zero, as having a palette.
        is_grey_tiff = recipe["driver"] == "GTiff" and recipe["photometric"] != "PALETTE"
        if has_palette := roles[0] == ColorInterp.palette and not is_grey_tiff:
            colours = file.colormap(1)
            values = np.uint8([colours[n][:3] for n in range(len(colours))])[values[..., 0]]
    bits = recipe["bits"] or 8
    if recipe["photometric"] == "MINISWHITE":
        values = 2**bits - 1 - values
    if bits in (1, 2, 4) and not has_palette:  # Viewers stretch these depths to 0..255.
        values = values * np.uint8(255 // (2**bits - 1))
    is_jpeg = "JPEG" in (recipe["driver"], recipe.get("compress"))
    return Case(path, recipe, values, mask, 2.0 ** (bits - 7) * is_jpeg)


def draw_pillow(pick):
    kind = pick(["TIFF", "TIFF", "TIFF", "PNG", "JPEG2000"])
    modes = ["L", "LA", "RGB", "RGBA", "I;16"]
    if kind == "JPEG2000":
        return {"format": kind, "mode": pick(modes), "irreversible": pick([False, True])}
    if kind == "PNG":
        mode = pick([*modes, "1", "P"])
        key = {"RGB": (0, 0, 0), "LA": None, "RGBA": None}.get(mode, 0)
        return {"format": kind, "mode": mode, "transparency": pick([None, key])}
    mode = pick([*modes, "1", "P", "I", "F", "CMYK", "LAB"])
    compressions = ["raw", "tiff_lzw", "tiff_adobe_deflate", "packbits"]
    compressions += ["group3", "group4"] * 2 * (mode == "1")
    compressions += ["jpeg"] * 2 * (mode in ("L", "LA", "RGB", "RGBA", "CMYK", "LAB"))
    recipe = {"format": kind, "mode": mode, "compression": pick(compressions)}
    return recipe | {"strip_size": pick([2**16, 2000]), "thumbnail": pick([False, True])}


def write_with_pillow(path, recipe):
    options = {key: value for key, value in recipe.items() if value is not None}
    mode = options.pop("mode")
    if mode in ("I;16", "I", "F"):
        dtype = {"I;16": "uint16", "I": "int32", "F": "float32"}[mode]
        image = Image.fromarray(scene(1, dtype)[..., 0] * VALID)
    else:
        image = Image.fromarray(scene(3, "uint8") * VALID[..., None]).convert(mode)
    if mode in ("LA", "RGBA"):
        image.putalpha(Image.fromarray(VALID * np.uint8(200)))
    if options.pop("thumbnail", False):
        options |= {"save_all": True, "append_images": [image.resize((17, 11), Image.NEAREST)]}
    image.save(path, **options)


def read_with_pillow(path, recipe):
    with Image.open(path) as image:
        mask = np.ones((HEIGHT, WIDTH), bool)
        if image.mode.startswith("I") and "transparency" in image.info:
            mask = np.asarray(image) != image.info["transparency"]
        elif image.has_transparency_data:
            mask = np.asarray(image.convert("RGBA"))[..., 3] > 0
        plain = {"1": "L", "LA": "L", "RGBA": "RGB", "P": "RGB", "CMYK": "RGB", "LAB": "RGB"}
        pixels = np.atleast_3d(image.convert(plain.get(image.mode, image.mode)))
    return Case(
        path,
        recipe,
        pixels,
        mask,
        1.0 * (recipe.get("compression") == "jpeg" or recipe.get("irreversible", False)),
    )


KINDS = {
    "gdal-tiff": (draw_tiff, write_with_gdal, read_with_gdal),
    "gdal-jpeg2000": (draw_jpeg2000, write_with_gdal, read_with_gdal),
    "gdal-png": (draw_png, write_with_gdal, read_with_gdal),
    "gdal-jpeg": (draw_jpeg, write_with_gdal, read_with_gdal),
    "pillow": (draw_pillow, write_with_pillow, read_with_pillow),
}


def make_case(folder, kind, seed):
    draw, write, read = KINDS[kind]
    recipe = draw(random.Random(seed).choice)
    path = folder / f"{kind}-{seed}.image"
    with warnings.catch_warnings(action="ignore"):
        write(path, recipe)
        return read(path, recipe)
