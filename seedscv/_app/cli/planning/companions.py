"""Match companion files to the input images of a command line, by their names.

A *companion* is a file that goes with an image, and is given by a flag such as ``--mask``,
``--edges`` or ``--strokes``. *Strokes* are scribbles that the user painted as examples of classes.

If the flag names a folder, the image's subfolder in it is searched for three things, and the first
that matches wins: an image with the same file name, an image with the same stem, and an image or a
vector file whose stem is the same apart from .ome or .seg. If the flag names a file, that file
serves all the images, except that a file of strokes may belong to only one of them.
"""

from collections.abc import Sequence
from pathlib import Path

from seedscv._app.cli.planning.search import FolderIndex, FoundImage, absolute, base_name
from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.kinds import is_plain_folder, stem_of
from seedscv._app.files.slices import are_slices, images_in


class CompanionMatcher:
    """Finds each image's companions. `paths` has the value of each companion flag, by its name."""

    def __init__(
        self, paths: dict[str, Path], images: Sequence[FoundImage], index: FolderIndex
    ) -> None:
        self._paths = paths
        self._index = index
        self._has_one_image = len(images) == 1
        self._image_names = {base_name(image.path) for image in images} if paths else set()

    def match(self, image: FoundImage, is_volume: bool) -> dict[str, list[Path]]:
        """Return the matching files for each flag. Leave out "strokes" if none match."""
        matches = {}
        for name, path in self._paths.items():
            if is_plain_folder(path):
                matches[name] = self._search(path, image, is_volume, is_strokes=name == "strokes")
            elif name != "strokes" or self._strokes_belong_to(path, image):
                matches[name] = [path]
        if not matches.get("strokes"):
            matches.pop("strokes", None)
        return matches

    def _search(
        self, root: Path, image: FoundImage, is_volume: bool, is_strokes: bool
    ) -> list[Path]:
        folder = root / image.relative.parent
        searches = (
            self._index.images_named(folder, image.relative.name),
            self._index.images_named(folder, stem_of(image.path)),
            self._index.companions_of(folder, image.path),
        )
        for matches in searches:
            if is_strokes:  # The folder may also hold the image itself, which is not its strokes.
                matches = [path for path in matches if absolute(path) != absolute(image.path)]
            if matches:
                return matches
        # If the only input is a volume, the folder itself may be its companion, as 2-D slices.
        return [root] if is_volume and self._has_one_image and are_slices(images_in(root)) else []

    def _strokes_belong_to(self, path: Path, image: FoundImage) -> bool:
        """Decide whether a single file of strokes applies to this image.

        It always applies to an only input. Among several inputs, it applies to the one that it is
        named after. If it is named after none, a vector file applies to all, and an image to none.
        """
        if self._has_one_image:
            return True
        if base_name(path) in self._image_names:
            is_itself = absolute(path) == absolute(image.path)
            return base_name(path) == base_name(image.path) and not is_itself
        return is_vector_file(path)
