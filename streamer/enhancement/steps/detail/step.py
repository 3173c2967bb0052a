"""Choosing the form of detail enhancement, and how much of it the noise allows."""

from msgspec.structs import replace

from streamer.enhancement.levels import Levels
from streamer.enhancement.step import Canvas, Context, Needs, Step, StepPlan
from streamer.enhancement.steps.detail.faithful import faithfully_detailed
from streamer.enhancement.steps.detail.live import DetailSolver


class FaithfulDetailPlan(StepPlan, frozen=True):
    """The worker solves the whole picture, which takes seconds."""

    amount: float
    max_scale: float

    def render(self, canvas: Canvas) -> None:
        picture = canvas.picture(replace(canvas.source.format, depth=16))
        deep = canvas.frame = faithfully_detailed(picture, self.amount, self.max_scale, canvas.progress)
        canvas.levels = Levels(deep.luma, deep.format.black, deep.format.white)


class DetailStep(Step):
    @property
    def needs(self) -> Needs:
        detail = self.settings.detail
        if detail.amount == 0:
            return Needs.NOTHING
        return Needs.FULL_RANGE if detail.is_faithful else Needs.FULL_RANGE | Needs.LUMA | Needs.EVERY_FRAME

    def reset(self, cut: bool) -> None:
        self._solver = DetailSolver()

    def plan(self, context: Context) -> StepPlan | None:
        settings = self.settings.detail
        if settings.amount == 0:
            return None
        max_scale = min(settings.max_scale, 1 + max(context.headroom - 1, 0.0) / settings.amount)
        context.later_gain *= 1 + settings.amount * (max_scale - 1)
        if settings.is_faithful:
            return FaithfulDetailPlan(settings.amount, max_scale)
        return self._solver.plan(context.frame, context.curves, settings.amount, max_scale, context.smoother)
