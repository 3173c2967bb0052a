"""Telling an object from the pieces that break off it, in a mask of what moves."""

import math
from collections import deque
from statistics import median

from streamer.inspection.track import Motion, Passage, Track

_FRAGMENT = 0.3  # of the area of an object that it travels with
_SPECK = 0.12  # of the usual object's area
_SETTLED, _WAY = 8, 2.0  # so small an object must have been seen for so many frames, and gone so many lengths
_REMEMBERED = 15  # objects, from which the usual one is taken


class PieceFilter:
    def __init__(self) -> None:
        self._areas: deque[int] = deque(maxlen=_REMEMBERED)

    def is_an_object(self, track: Track, tracks: list[Track]) -> bool:
        """Whether a track that has crossed counts. A piece does not, since its object does."""
        # One that has since grown into the whole object, which was not judged, is that object.
        if self._is_piece(track, tracks) or (
            track.passage is Passage.PIECE and not self._has_taken_over(track)
        ):
            track.passage = Passage.PIECE
            return False
        self._areas.append(track.best_shape.pixels)
        return True

    def _has_taken_over(self, track: Track) -> bool:
        others = [each for each in track.pieces if each is not track]
        return bool(others) and all(each.unseen and not each.verdict for each in others)

    def _is_piece(self, track: Track, tracks: list[Track]) -> bool:
        pixels = track.best_shape.pixels
        for other in (each for each in tracks if each is not track and each.is_close_to(track)):
            is_related, theirs = other in track.pieces, other.best_shape.pixels
            if is_related and (
                other.verdict or (theirs > pixels and not other.unseen and other.side == track.side)
            ):
                return True
            if (
                pixels < _FRAGMENT * theirs
                and other.motion is Motion.MOVING
                and other.speed @ track.speed > 0
            ):
                return True
        is_speck = bool(self._areas) and pixels < _SPECK * median(self._areas)
        way, size = math.dist(track.origin.centroid, track.position), max(track.box[2:] - track.box[:2])
        return is_speck and (track.times_seen < _SETTLED or way < _WAY * size)
