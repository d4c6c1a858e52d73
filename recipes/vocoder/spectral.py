"""The spectral losses of the vocoders here."""

import torch
from torch import Tensor, nn
from torchaudio.transforms import MelSpectrogram

MELS = 80
STFT_SIZES = (256, 1024, 2048)


def mel_spectrogram(sample_rate: int, hop_length: int) -> MelSpectrogram:
    return MelSpectrogram(
        sample_rate, 4 * hop_length, hop_length=hop_length, n_mels=MELS, pad_mode="constant"
    )


def log_mel(mel: nn.Module, audio: Tensor) -> Tensor:
    """Natural-log amplitudes ``(batch, mels, frames)``."""
    with torch.autocast(audio.device.type, enabled=False):
        power: Tensor = mel(audio)
        return (power + 1e-6).log() / 2


def _magnitudes(audio: Tensor, size: int) -> Tensor:
    window = torch.hann_window(size, device=audio.device)
    spectrum = torch.stft(audio, size, window=window, pad_mode="constant", return_complex=True)
    real, imag = torch.view_as_real(spectrum).square().unbind(-1)
    return (real + imag + 1e-7).sqrt()


def spectral_losses(
    mel: nn.Module, generated: Tensor, audio: Tensor, sizes: tuple[int, ...] = STFT_SIZES
) -> dict[str, Tensor]:
    """The distances of log mel and log STFT magnitudes, and the spectral convergence."""
    pairs = [(_magnitudes(generated, size), _magnitudes(audio, size)) for size in sizes]
    return {
        "mel": (log_mel(mel, generated) - log_mel(mel, audio)).abs().mean(),
        "stft": torch.stack([(made / real).log().abs().mean() for made, real in pairs]).mean(),
        "convergence": torch.stack(
            [(made - real).norm() / real.norm() for made, real in pairs]
        ).mean(),
    }


def inverse_stft(spectrum: Tensor, window: Tensor, hop_length: int, length: int) -> Tensor:
    """``torch.istft`` without its check of the window, which waits for the device in each step."""
    size, frames = len(window), spectrum.shape[2]
    segments = torch.fft.irfft(spectrum, dim=1) * window[:, None]
    weights = window[None, :, None].square().expand(1, size, frames)
    whole = (1, (frames - 1) * hop_length + size)
    added = torch.nn.functional.fold(
        torch.cat([segments, weights]), whole, (1, size), stride=(1, hop_length)
    )
    kept = added[:, 0, 0, size // 2 : size // 2 + length]
    return kept[:-1] / kept[-1]
