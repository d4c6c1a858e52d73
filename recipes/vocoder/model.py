"""The vocoder as a LightningModule."""

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torchaudio.transforms import MelSpectrogram

from torch_yangsaf import YANGSAF, Analysis, AperiodicityLoss, PitchLoss

from .generator import Generator

MELS = 80
STFT_SIZES = (256, 1024, 2048)
LOGGED_SENTENCES = 2


def _log_spectrum(audio: Tensor, size: int) -> Tensor:
    window = torch.hann_window(size, device=audio.device)
    spectrum = torch.stft(audio, size, window=window, pad_mode="constant", return_complex=True)
    return (torch.view_as_real(spectrum).square().sum(-1) + 1e-7).log() / 2


class Vocoder(lightning.LightningModule):
    """Resynthesises audio from its mel spectrogram, F0, voicing and aperiodicity.

    Args:
        pitch_weight: of the pitch loss, which is in octaves; 0 skips it.
        aperiodicity_weight: of the aperiodicity loss, which is in dB; 0 skips it.
    """

    def __init__(
        self,
        sample_rate: int = 22050,
        hop_length: int = 256,
        width: int = 128,
        depth: int = 3,
        learning_rate: float = 2e-3,
        pitch_weight: float = 1.0,
        aperiodicity_weight: float = 0.03,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.sample_rate, self.learning_rate = sample_rate, learning_rate
        self.analyzer = YANGSAF(sample_rate, hop_length)
        self.mel = MelSpectrogram(
            sample_rate, 4 * hop_length, hop_length=hop_length, n_mels=MELS, pad_mode="constant"
        )
        self.weights = {"pitch": pitch_weight, "aperiodicity": aperiodicity_weight}
        self.voice_losses = torch.nn.ModuleDict(
            {"pitch": PitchLoss(self.analyzer), "aperiodicity": AperiodicityLoss(self.analyzer)}
        )
        bands = self.analyzer(torch.zeros(1)).aperiodicity.shape[0]
        self.generator = Generator(sample_rate, hop_length, MELS + 2 + bands, width, depth)

    def log_mel(self, audio: Tensor) -> Tensor:
        """Natural-log amplitudes ``(batch, mels, frames)``."""
        with torch.autocast(audio.device.type, enabled=False):
            return (self.mel(audio) + 1e-6).log() / 2

    def forward(self, audio: Tensor, semitones: float = 0.0) -> tuple[Tensor, Analysis]:
        """The resynthesis of ``audio`` ``(batch, time)``, and the analysis that drove it."""
        with torch.no_grad():
            analysis = self.analyzer(audio)
            pitch = torch.stack([torch.log2(analysis.f0 / 200), analysis.voicing], 1)
            features = torch.cat(
                [self.log_mel(audio) / 3, pitch, analysis.aperiodicity.log() / 2], 1
            )
        return self.generator(
            features, analysis.f0 * 2 ** (semitones / 12), audio.shape[-1]
        ), analysis

    def _step(self, audio: Tensor, stage: str) -> tuple[Tensor, Tensor]:
        generated, analysis = self(audio)
        distances = [_log_spectrum(generated, n) - _log_spectrum(audio, n) for n in STFT_SIZES]
        losses = {
            "mel": (self.log_mel(generated) - self.log_mel(audio)).abs().mean(),
            "stft": torch.stack([distance.abs().mean() for distance in distances]).mean(),
        }
        total = losses["mel"] + losses["stft"]
        for name, weight in self.weights.items():
            if weight:
                losses[name] = self.voice_losses[name](generated, analysis)
                total = total + weight * losses[name]
        logged = {f"{stage}/{name}": value for name, value in (losses | {"loss": total}).items()}
        self.log_dict(logged, batch_size=len(audio), sync_dist=stage == "val")
        return total, generated

    def training_step(self, audio: Tensor) -> Tensor:
        return self._step(audio, "train")[0]

    def validation_step(self, audio: Tensor, index: int) -> None:
        _, generated = self._step(audio, "val")
        if index < LOGGED_SENTENCES and isinstance(self.logger, TensorBoardLogger):
            sound = generated[0].clamp(-1, 1).cpu()
            self.logger.experiment.add_audio(
                f"val/{index}", sound, self.global_step, self.sample_rate
            )

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimiser = torch.optim.AdamW(self.generator.parameters(), self.learning_rate, (0.8, 0.99))
        # A schedule that does not depend on the last step, so a resumed run may go on longer.
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, _rate_factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def _rate_factor(step: int) -> float:
    return min((step + 1) / 30, 1 / (1 + step / 200))
