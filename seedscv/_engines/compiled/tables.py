"""Kernels that count a board's totals at the start of a climb."""

from seedscv._engines.compiled.jit import kernel
from seedscv._engines.compiled.state import COLOUR, COLUMN, ROW, SIZE, Array, Image, at, bin_of


@kernel
def add_moments(
    image: Image, owners: Array, row_edges: Array, column_edges: Array, sums: Array, moments: Array
) -> None:
    """Add the moments of some rows of cells to their owners'. `sums` is scratch for one row."""
    for row in range(len(owners)):
        top, bottom = row_edges[row], row_edges[row + 1]
        sums[:] = 0
        for y in range(top, bottom):  # down the columns first, which vectorises
            line = image.colours[y * len(sums) : (y + 1) * len(sums)]
            for place in range(len(sums)):
                sums[place] += line[place]
        end = 0
        while end < owners.shape[1]:  # then along each run of cells with one owner
            label, left = owners[row, end], column_edges[end]
            while end < owners.shape[1] and owners[row, at(end)] == label:
                end += 1
            if label < 0:
                continue
            right = column_edges[end]
            size = (bottom - top) * (right - left)
            moments[label, SIZE] += size
            moments[label, ROW] += size * (top + bottom)
            moments[label, COLUMN] += size * (left + right)
            for channel in range(image.channels):
                total = 0
                for x in range(left, right):
                    total += sums[at(x * image.channels + channel)]
                moments[label, COLOUR + channel] += total


@kernel
def count_bins(
    image: Image, owners: Array, row_edges: Array, column_of: Array, histograms: Array
) -> None:
    """Count the pixels of some rows of cells into their owners' histograms."""
    for row in range(len(owners)):
        in_row = owners[row]
        for y in range(row_edges[row], row_edges[row + 1]):
            for x in range(image.width):
                owner = in_row[at(column_of[at(x)])]
                if owner >= 0:
                    histograms[at(owner), bin_of(image, y * image.width + x)] += 1


@kernel
def add_histograms(parts: Array, owners: Array, histograms: Array) -> None:
    """Add the histogram of each cell to its owner's."""
    for cell in range(len(parts)):
        if owners[cell] >= 0:
            part, whole = parts[cell], histograms[owners[cell]]
            for place in range(len(part)):
                whole[place] += part[place]
