"""The engine against SciPy's labelling of whole volumes, for drawn masks and grids of blocks."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from tiledthresh.block import Block, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.components.pieces import DECIDED, Verdicts
from tiledthresh.components.seams import join
from tiledthresh.components.size_filter import SizeFilter
from tiledthresh.components.space import Space
from tiledthresh.measure import merging

many = settings(max_examples=3 * settings.default.max_examples)


class Scene(NamedTuple):
    mask: np.ndarray  # t, c, z, y, x
    space: Space
    indices: list  # of the blocks, in no order

    def block(self, index):
        planes = list(product(*(range(part.start, part.stop) for part in index[:3])))
        core = Region(index[3].start, index[3].stop, index[4].start, index[4].stop)
        return Block(self.mask[index].reshape(-1, *core.shape).copy(), None, planes, core, core)

    def components(self, index):
        block = self.block(index)
        return Components.of(block.values, block.planes, block.core, self.space)

    def labelled(self):
        """For each pixel, the flat index of its component's first pixel, or -1."""
        rank = 3 if self.space.depth else 2
        structure = np.zeros((3,) * 5, bool)
        structure[(1,) * (5 - rank)] = ndimage.generate_binary_structure(rank, 1 if self.space.holes else rank)
        kinds = [np.isin(self.mask, [0, 255])] if self.space.holes else [self.mask == each for each in (1, 2, 254)]
        out = np.full(self.mask.shape, -1)
        for kind in kinds:
            _, firsts, inverse = np.unique(ndimage.label(kind, structure)[0].ravel(), True, True)
            out[kind] = firsts[inverse].reshape(out.shape)[kind]
        return out


@st.composite
def scenes(draw, classes=(1, 2, 254)):
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    shape = [int(rng.integers(1, most + 1)) for most in (2, 2, 7, 11, 11)]
    mask = rng.choice(classes[: draw(st.integers(1, len(classes)))], shape).astype("u1")
    mask[rng.random(shape) < draw(st.sampled_from([0.05, 0.25, 0.5, 0.7, 0.9, 1]))] = 0
    mask[rng.random(shape) < draw(st.sampled_from([0, 0.03]))] = 255
    cuts = [sorted({0, size, *rng.integers(0, size, draw(st.integers(0, 3))).tolist()}) for size in shape]
    indices = list(product(*([slice(*ends) for ends in pairwise(each)] for each in cuts)))
    space = Space(Region(0, shape[3], 0, shape[4]), draw(st.booleans()), draw(st.sampled_from([None, shape[2]])))
    return Scene(mask, space, [indices[at] for at in rng.permutation(len(indices))])


def facts_of(scene, index, found):
    """From the block's runs: the size, the sum and the largest of x, the first pixel, and whether it holds no-data."""
    places = np.arange(scene.mask.size).reshape(scene.mask.shape)[index]
    rows, (x0, x1) = np.arange(places[..., 0].size).repeat(np.diff(found.runs.firsts)), found.runs.spans.T
    first = places[..., 0].ravel()[rows] + x0
    x0, x1 = x0 + index[4].start, x1 + index[4].start
    facts = ComponentFacts({"x": (x0 + x1 - 1) * (x1 - x0) // 2}, {"first": first}, {"x": x1 - 1})
    facts = facts.merged(found.owners, found.count)
    facts.sums["size"], facts.maxima["flag"] = found.sizes(), found.holding(scene.block(index).values, 255)
    return facts


def rows_of(facts):
    columns = facts.minima["first"], facts.sums["size"], facts.sums["x"], facts.maxima["x"], facts.maxima["flag"]
    return list(zip(*(column.tolist() for column in columns), strict=True))


@many
@given(scenes())
def test_ids_and_merged_facts_are_those_of_the_whole_image(scene):
    blocks = [(index, scene.components(index)) for index in scene.indices]
    blocks = [(index, found, facts_of(scene, index, found), np.zeros(found.count, bool)) for index, found in blocks]
    reports = [each for _, found, facts, decided in blocks for each in found.pieces(decided, facts)]
    verdicts, rows, painted = Verdicts(), [], np.full(scene.mask.shape, -1)
    for joined in join(reports, scene.space):
        joined.give(verdicts, joined.facts.minima["first"], decided=-2)
        rows += rows_of(joined.facts)
    pieces = {first for each in reports for first in each.facts.minima["first"].tolist()}
    for index, found, facts, decided in blocks:
        out = np.full(scene.block(index).values.shape, -1)
        found.paint(out, ~decided, found.with_verdicts(facts.minima["first"], decided, verdicts))
        painted[index] = out.reshape(painted[index].shape)
        rows += [row for row in rows_of(facts) if row[0] not in pieces]

    expected, x = scene.labelled(), np.indices(scene.mask.shape)[4]
    np.testing.assert_array_equal(painted, expected)
    wholes = {first: expected == first for first in np.unique(expected[expected >= 0])}
    assert sorted(rows) == [
        (first, own.sum(), x[own].sum(), x[own].max(), 255 in scene.mask[own]) for first, own in wholes.items()
    ]


@many
@given(scenes(), st.sampled_from([2, 3, 8, 40, 10**15]))
def test_small_components_are_flipped(scene, limit):
    cleaner, blocks = SizeFilter(scene.space, limit), [scene.block(index) for index in scene.indices]
    cleaner = cleaner.settled(merging.merge(*(cleaner.report(block.values, block) for block in blocks)))
    found = np.empty_like(scene.mask)
    for index, block in zip(scene.indices, blocks, strict=True):
        cleaner.within(block.planes, block.core)(block.values, block)
        found[index] = block.values.reshape(found[index].shape)

    ids = scene.labelled()
    small = (ids >= 0) & (np.bincount(ids.ravel() + 1)[ids + 1] < limit)
    if scene.space.holes:
        inner = np.zeros(ids.shape, bool)
        inner[:, :, slice(1, -1) if scene.space.depth else slice(None), 1:-1, 1:-1] = True
        small &= ~np.isin(ids, ids[~inner | (scene.mask == 255)])
    np.testing.assert_array_equal(found, np.where(small, int(scene.space.holes), scene.mask))


def halves():
    """Two blocks of two planes. Along their seam lie a large object and a small one; others lie away from it."""
    mask = np.zeros((1, 1, 2, 12, 8), "u1")
    mask[..., :8, 2:6] = mask[..., 10, 3:5] = mask[..., 0, 0] = mask[..., 9, 1] = 1
    indices = [np.s_[0:1, 0:1, 0:2, 0:12, x : x + 4] for x in (0, 4)]
    scene = Scene(mask, Space(Region(0, 12, 0, 8)), indices)
    return SizeFilter(scene.space, 5), [scene.block(index) for index in indices]


def test_only_what_is_undecided_and_on_a_seam_is_reported_and_stored():
    cleaner, (left, _) = halves()
    (report,) = merging.loads(merging.dumps(cleaner.report(left.values, left)))
    assert (report.plane, report.box) == ((0, 0, 0), ((0, 0, 0), (1, 12, 4)))
    assert report.facts.sums["size"].tolist() == [1, 1]
    assert report.faces[["length", "piece"]].tolist() == [(8, DECIDED), (1, 0), (8, DECIDED), (1, 1)]


def test_a_panel_is_sent_only_its_own_verdicts():
    cleaner, blocks = halves()
    cleaner, right = (
        cleaner.settled([each for block in blocks for each in cleaner.report(block.values, block)]),
        blocks[1],
    )
    assert list(cleaner.within(right.planes, right.core).verdicts.blocks[0, 0, 0][0]) == [4]
    assert not cleaner.within([(0, 0, 2)], right.core).verdicts.blocks
