"""Choosing the form of detail enhancement, and how much of it the noise allows."""

from msgspec.structs import replace

from streamer.enhancement.levels import Curves, Levels
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.detail.faithful import faithfully_detailed
from streamer.enhancement.steps.detail.live import DetailSolver, LiveDetailPlan
from streamer.enhancement.steps.detail.settings import Detail
from streamer.enhancement.steps.noise import Grain
from streamer.media.frame import Frame


class FaithfulDetailPlan(StepPlan, frozen=True):
    """The worker solves the whole picture, which takes seconds."""

    amount: float
    max_scale: float

    def render(self, canvas: Canvas) -> None:
        picture = canvas.picture(replace(canvas.source.format, depth=16))
        deep = canvas.frame = faithfully_detailed(picture, self.amount, self.max_scale, canvas.progress)
        canvas.levels = Levels(deep.luma, deep.format.black, deep.format.white)


class DetailStep:
    def __init__(self, settings: Detail) -> None:
        self._settings, self._solver = settings, DetailSolver()

    def plan(
        self, frame: Frame, curves: Curves, grain: Grain, smoother: Smoother
    ) -> tuple[FaithfulDetailPlan | LiveDetailPlan | None, Grain]:
        amount = self._settings.amount
        if amount == 0:
            return None, grain
        max_scale = min(self._settings.max_scale, 1 + max(grain.headroom - 1, 0.0) / amount)
        grain = grain.amplified(1 + amount * (max_scale - 1))
        if self._settings.is_faithful:
            return FaithfulDetailPlan(amount, max_scale), grain
        return self._solver.plan(frame, curves, amount, max_scale, smoother), grain
