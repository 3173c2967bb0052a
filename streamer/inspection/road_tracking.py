"""Following objects that each go their own way, and whose masks break and merge, as cars' do."""

import numpy as np

from streamer.inspection.matching import close_pairs, like_pairs, one_to_one
from streamer.inspection.measuring import Detections
from streamer.inspection.track import (
    MEMORY,
    SAME_SIZE,
    Sight,
    Track,
    boxes_of,
    expected_boxes,
    is_inside,
    share_within,
)
from streamer.kernels.jit import Array

_FARTHEST = 0.4  # of the view's longer side: the most that an object moves in a frame
_SLACK = 1.6  # how far from its expected place an object may be, in its own half sizes
_ESTABLISHED = 5  # frames for which an object has been seen, so that its speed is known
_WITHIN = 0.6  # of a new object's box: if so much lies where another was expected, it is a piece of that


def match_freely(tracks: list[Track], detections: Detections, frames: int) -> dict[int, Track]:
    """The track of each shape that has one, by the shape's index."""
    if not tracks or not detections.shapes:
        return {}
    known, seen, found = expected_boxes(tracks), boxes_of(detections.shapes), {}
    for _, row, column, offset in one_to_one(close_pairs(known, seen, np.zeros(2), _SLACK)):
        track = found[column] = tracks[row]
        # Outlines are ragged, so one frame says little of the speed.
        trust = 1 / min(track.times_seen, 4)
        track.speed = track.speed + trust * offset / (frames + track.unseen - 1)
        track.see(detections.shapes[column])
    # One that is new, or has just stopped or started, may be far from where it was expected.
    farthest = _FARTHEST * max(np.subtract(detections.view[2:], detections.view[:2]))
    for _, row, column, offset in sorted(like_pairs(known, seen, farthest), key=lambda pair: pair.cost):
        track, shape = tracks[row], detections.shapes[column]
        if track.unseen == 1 and column not in found and is_inside(track.position, detections.view):
            track.speed = track.speed + offset / frames
            track.see(shape)
            found[column] = track
    return found


def join_pieces(new: Track, expected: dict[Track, Array]) -> None:
    for track, box in expected.items():
        if share_within(new.shape.box, box) > _WITHIN:
            new.pieces, new.speed, new.side = track.pieces, track.speed, track.side
            new.pieces[:] = [*(each for each in new.pieces if each.unseen <= MEMORY), new]
            return


def note_merges(expected: dict[Track, Array], found: dict[int, Track]) -> None:
    """Two cars side by side become one object when a shadow joins them. Pieces of one lie in line."""
    for track in (each for each in expected if each.unseen and each.times_seen >= _ESTABLISHED):
        hosts = [each for each in found.values() if share_within(track.box, each.box) > _WITHIN]
        is_merged = any(
            track.sight is Sight.MERGED
            or (track.unseen == 1 and host in expected and _are_abreast(track, expected[host], host))
            for host in hosts
        )
        track.sight = Sight.MERGED if is_merged else Sight.CLEAR


def _are_abreast(track: Track, box: Array, other: Track) -> bool:
    side = int(abs(track.speed[0]) > abs(track.speed[1]))  # the axis across its way
    widths = [each[side + 2] - each[side] for each in (track.box, box)]
    overlap = min(track.box[side + 2], box[side + 2]) - max(track.box[side], box[side])
    is_apart = overlap < (1 - _WITHIN) * min(widths) or track.speed @ other.speed < 0
    return bool(other not in track.pieces and min(widths) > max(widths) / SAME_SIZE and is_apart)
