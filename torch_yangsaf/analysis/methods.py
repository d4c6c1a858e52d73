"""The stages in which the default and the paper differ."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.paper_measure import ResidualMeasure
from ..core.options import Options
from ..refinement.steps import Refinement, SmoothedRefinement
from ..tracking.paper_contour import PaperContour
from ..tracking.tracker import Tracker


class Method(NamedTuple):
    first_contour: Callable[[Options], Any]
    refinement: type[Refinement | SmoothedRefinement]
    knows_hum: bool  # whether faint, steady tones are unvoiced
    bridges_gaps: bool  # whether F0 runs smoothly from one voiced frame to the next
    range_penalty: float  # f0_std for each cent that F0 is moved to stay in the search range
    measure: type[CombMeasure | ResidualMeasure]


METHODS = {
    "default": Method(Tracker, SmoothedRefinement, True, True, 3, CombMeasure),
    "paper": Method(PaperContour, Refinement, False, False, 0, ResidualMeasure),
}
