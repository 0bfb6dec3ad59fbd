"""Where a drawn tree's support values stand, so that none covers a line, a name or another."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.drawing import DOT_RADIUS, LINE_WIDTH, Dot, Label, Line, Marks
from vbpinf.reporting.lettering import printed_width
from vbpinf.reporting.wording import support
from vbpinf.trees.consensus import WELL_SUPPORTED, Consensus

_GAP, _DIGIT_HEIGHT, _BAND = 1.2, 0.73, 8.0
# From a node to the near end of its pointer's number, the nearest first. None is level, like a branch.
_REACHES = sorted(
    (
        (across, down)
        for across in (-5, -9, -14, -20, -28, -38, -50, 7, 14, 24)
        for down in (-4.5, 4.5, -7, 7, -10, 10, -14, 14, -19, 19)
    ),
    key=lambda reach: math.hypot(reach[0], 1.5 * reach[1]),
)


class Room:
    """The boxes that are taken, filed by the bands of the page that they touch."""

    def __init__(self) -> None:
        self._taken: defaultdict[int, list[Line]] = defaultdict(list)

    def take(self, box: Line) -> None:
        for band in range(int(box.top // _BAND), int(box.bottom // _BAND) + 1):
            self._taken[band].append(box)

    def is_free(self, box: Line) -> bool:
        left, top = box.left - LINE_WIDTH, box.top - LINE_WIDTH
        right, bottom = box.right + LINE_WIDTH, box.bottom + LINE_WIDTH
        return not any(
            left < other.right and other.left < right and top < other.bottom and other.top < bottom
            for band in range(int(top // _BAND), int(bottom // _BAND) + 1)
            for other in self._taken[band]
        )


def around(x: float, y: float, radius: float) -> Line:
    return Line(x - radius, y - radius, x + radius, y + radius)


def add_supports(
    body: Marks,
    lines: Room,
    words: Room,
    tree: Consensus,
    radii: Mapping[int, float],
    x: Floats,
    y: Floats,
    size: float,
) -> None:
    """For each node of `radii`, clear of a mark of that radius: by its branch, or else at a pointer's end.

    The weakest choose first. A pointer may cross `lines` but not `words`. A dot stands in if all is taken.
    """
    height, children, crowded = _DIGIT_HEIGHT * size, tree.ladder(), []

    def is_free(box: Line) -> bool:
        return box.left > 0 and box.top > 0 and words.is_free(box) and lines.is_free(box)

    def write(node: int, box: Line) -> None:
        is_before = bool(box.left < x[node])
        edge = box.right if is_before else box.left
        body.labels.append(Label(support(tree.support[node]), edge, box.bottom, size, "support", is_before))
        words.take(box)

    for node in sorted(radii, key=lambda node: tree.support[node]):
        width, up = printed_width(support(tree.support[node]), size), tree.parent[node]
        before, after = (x[node] + side * (1.5 * _GAP + radii[node]) for side in (-1, 1))
        # Beyond its parent's upright, a number would seem to be the parent's.
        is_long, siblings = x[node] - x[up] > width, children[up]
        places = [Line(after, y[node] - height / 2, after + width, y[node] + height / 2)]
        if is_long or node == siblings[-1]:
            places.insert(0, Line(before - width, y[node] + _GAP, before, y[node] + _GAP + height))
        if is_long or node == siblings[0]:
            places.insert(0, Line(before - width, y[node] - _GAP - height, before, y[node] - _GAP))
        # Nor can a reader tell which node is meant, if its branch is too short to see.
        if (radii[node] or x[node] - x[up] > _GAP) and (box := next(filter(is_free, places), None)):
            write(node, box)
        else:
            crowded.append((node, width))

    for node, width in crowded:
        for box, pointer in _pointed(float(x[node]), float(y[node]), width, height):
            if is_free(box) and all(map(words.is_free, _along(pointer))):
                write(node, box)
                body.pointers.append(pointer)
                for piece in _along(pointer):
                    lines.take(piece)
                break
        else:
            value = tree.support[node]
            body.dots.append(Dot(x[node], y[node], value >= WELL_SUPPORTED, support(value)))
            lines.take(around(x[node], y[node], DOT_RADIUS))


def _pointed(x: float, y: float, width: float, height: float) -> Iterator[tuple[Line, Line]]:
    for across, down in _REACHES:
        left = x + across + (-width - _GAP / 2 if across < 0 else _GAP / 2)
        box = Line(left, y + down - height / 2, left + width, y + down + height / 2)
        yield box, Line(x, y, x + across, y + down)


def _along(pointer: Line) -> Iterator[Line]:
    x, y, end_x, end_y = pointer
    count = math.ceil(math.hypot(end_x - x, end_y - y) / 2)
    for step in range(1, count):
        yield around(x + (end_x - x) * step / count, y + (end_y - y) * step / count, 0.0)
