"""The method `tissue` and the channel `absorbance` on a whole image, with loops and plain morphology."""

import numpy as np
from scipy import ndimage

EIGHT = np.ones((3, 3))


def absorbance(rgb, glass):
    steps = np.clip(np.floor(rgb * (4096 / np.array(glass)) + 0.5), 0, 8192)
    lost = np.maximum(1 - np.rint(steps.mean(2)) / 4096, 0)
    r, g, b = np.moveaxis(-np.log((steps / 4096 + 0.05) / 1.05).astype("f4"), 2, 0)
    most = np.maximum(r, g)
    purple = (g > b) & (r - g < 0.1) & (most - np.minimum(r, b) > most * np.minimum(0.25 + 0.1 * most, 0.4))
    brown = (b >= g) & (g > r) & (b - r > 0.12)
    ink = ((g > 0.3) & (r < g / 4) & (b > 0.7 * g)) | ((r > 0.9 * g) & (r - b > 0.6))
    return np.where((purple | brown) & ~ink, lost, -lost)


def cell_means(values, valid, cell):
    steps = np.floor(np.minimum(abs(np.where(valid, values, 0).astype(float)), 1) * 4096)
    means = np.full((2, *values[::cell, ::cell].shape), np.nan, "f4")
    for i, j in np.ndindex(means.shape[1:]):
        at = np.s_[i * cell : (i + 1) * cell, j * cell : (j + 1) * cell]
        if count := valid[at].sum():
            means[:, i, j] = np.float32([steps[at].sum(), steps[at][values[at] > 0].sum()]) / np.float32(count * 4096)
    nearest = ndimage.distance_transform_edt(np.isnan(means[0]), return_indices=True)[1]
    return np.nan_to_num(means[:, *nearest])


def tissue_cells(absorbed, stain, side, least):
    """The cells that are inside, and those where pixels decide."""

    def grow(cells, radius):
        return ndimage.distance_transform_edt(~cells) <= max(radius / side, 1.5) if cells.any() else cells

    def shrink(cells, radius):
        return ~grow(~cells, radius)

    def close(cells, radius):
        return shrink(grow(cells, radius), radius)

    def count(cells, size):
        return ndimage.correlate(np.pad(cells, size, "symmetric").astype(int), np.ones((size, size), int))[
            size:-size, size:-size
        ]

    def larger(cells, length):
        labels = ndimage.label(cells, EIGHT)[0]
        return cells & (np.bincount(labels.ravel())[labels] >= min((length / side) ** 2, cells.size / 4))

    window = max(int(150 / side) * 2 + 1, 3)
    dark, coloured, density = absorbed > least, stain > 0.35 * absorbed, -np.log(1 - absorbed / 1.05)
    padded, pairs = np.pad(density, 1, "edge"), [(0, 1), (1, 0), (1, 1), (1, -1)]
    between = [(np.roll(padded, (y, x), (0, 1)) + np.roll(padded, (-y, -x), (0, 1))) / 2 for y, x in pairs]
    rough = abs(padded - np.array(between)).min(0)[1:-1, 1:-1]
    bare = ndimage.uniform_filter(absorbed, window) < least
    noise = float(np.median(ndimage.uniform_filter(rough, window)[bare])) if bare.any() else 0

    doubtful = dark & ~coloured
    grains = doubtful & (rough > 0.028 * density) & (rough > max(3 * noise, 0.002) / (1.05 - absorbed))
    grainy = doubtful & (count(grains, window) > 0.4 * count(doubtful, window))
    wide = grow(shrink(close((dark & coloured) | grainy, 0), 150), 150 + side)
    cores, rim = shrink(absorbed > 0.5, 1000), np.ones(dark.shape, bool)
    rim[1:-1, 1:-1] = False
    bulk = (absorbed > 0.5) & grow(cores & ~ndimage.binary_propagation(cores & rim, EIGHT, cores), 2000)
    foreign = doubtful & ~(grainy & wide) & ~bulk
    marks = grow(larger(foreign & (absorbed > 0.15), 280), 60)
    solid = dark & ~foreign & ~marks

    walls = (ndimage.white_tophat(absorbed, window) > max(0.018, 10 * noise)) & coloured & ~marks
    walls &= ~grow(shrink(solid, 80), 80 + 1.5 * side)
    mesh = grow(shrink(close(walls & (count(walls, window) > 0.15 * window**2), 160), 160), 160)
    found = solid | (close(mesh | solid, 160) & grow(mesh, 320))
    found = larger((found | (count(found, 3) > 4)) & ~marks, 400) | larger(dark & coloured & ~marks, 100)
    found |= marks & ~larger(~found, 1000)
    return shrink(found, 0), found | (grow(found, 0) & ~marks)


def tissue(values, valid, dark, least=0.05, pixel=32):
    """A small image without a pixel size is taken to have pixels of 32 um."""
    cell = max(round(32 / pixel), 1)
    maps = tissue_cells(*cell_means(values, valid, cell), cell * pixel, least)
    inside, outline = (each.repeat(cell, 0).repeat(cell, 1)[: len(values), : values.shape[1]] for each in maps)
    return inside | (outline & (abs(values.astype(float)) > least))
