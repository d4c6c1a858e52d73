"""The default's tracker, which works every 15 ms."""

from torch import Tensor, nn

from ..core.chunks import Footprint
from ..core.contour import OUTSIDE_STD, Contour
from ..core.options import F0_LIMITS, Options
from ..core.units import CENTS, SUBFRAMES, TRACKER_HOP, SearchRange, octave_range
from ..dsp.framing import ceil_div, excerpt
from .evidence.levels import Levels
from .evidence.maps import EvidenceMaps
from .main_voice import PHRASE_SPACING, MainVoice
from .mixing import GuardedMix
from .network import PitchNetwork
from .peaks import PeakPicker
from .subframes import TrackToContour
from .voicing import VOICING_BIAS
from .weights import FixedWeights, shipped_tensors


class Tracker(nn.Module):
    """Gathers evidence, weighs it, picks a peak, and mixes the channels around that."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        # Whatever the range, the network sees all pitches over it, and so knows a voice there.
        self.octaves = octave_range(options.f0_min, F0_LIMITS[1])
        self.evidence = EvidenceMaps(self.octaves)
        self.network = PitchNetwork(self.octaves)
        self.main_voice = MainVoice(self.octaves) if options.voices == "main" else None
        self.peaks = PeakPicker(self.octaves)
        self.mix, self.to_contour = GuardedMix(self.octaves), TrackToContour()
        hop, reach = TRACKER_HOP, self.evidence.reach + self.network.reach + self.to_contour.reach
        if self.main_voice is not None:
            hop, reach = hop * PHRASE_SPACING, reach + self.main_voice.reach
        reach *= TRACKER_HOP
        self.footprint = Footprint(hop, reach, reach, 11 * len(self.octaves))
        self.weights = FixedWeights(shipped_tensors())

    def forward(self, signal: Tensor, valid: Tensor, search: SearchRange) -> Contour:
        """Track ``(batch, frames * CONTOUR_HOP)``. ``valid`` ``(batch, frames)`` is 1 inside."""
        frames = ceil_div(valid.shape[1], SUBFRAMES)
        inputs = excerpt(signal, 0, frames * TRACKER_HOP), excerpt(valid[:, ::SUBFRAMES], 0, frames)
        return self.to_contour(self._track(*inputs, search), valid)

    def _track(self, signal: Tensor, valid: Tensor, search: SearchRange) -> Contour:
        evidence, channels = self.evidence(signal, valid)
        inside, weights = valid.unsqueeze(2), self.weights.like(valid)
        levels = Levels(evidence.levels, evidence.onsets, inside.mT)
        found = self.network(weights, evidence.maps, levels, inside)
        probability, logit = found.prediction
        if self.main_voice is not None:
            probability, logit = self.main_voice(weights, found, levels, inside)
        peak, within_range = self.peaks(probability, search)
        log_f0, variance = self.mix(channels, peak)
        voicing = (logit.mT + VOICING_BIAS).sigmoid() * valid.unsqueeze(1)
        variance = variance + (OUTSIDE_STD / CENTS) ** 2 * voicing[:, 0] * (1 - within_range)
        return Contour(log_f0, variance, voicing * within_range.unsqueeze(1))
