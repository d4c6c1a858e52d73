"""python -m recipes.vocoder fit --data.folder FOLDER"""

from typing import Any

from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from .data import AudioFolder
from .model import GRADIENT_LIMIT, Vocoder
from .recordings import RecordingError

TRAINER_DEFAULTS: dict[str, Any] = {
    "max_steps": 1500,
    "default_root_dir": "out/vocoder",
    "gradient_clip_val": GRADIENT_LIMIT,
    "log_every_n_steps": 25,
    "num_sanity_val_steps": 0,
}


class VocoderCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.link_arguments("model.sample_rate", "data.sample_rate")
        parser.set_defaults({f"trainer.{name}": value for name, value in TRAINER_DEFAULTS.items()})


if __name__ == "__main__":
    try:
        VocoderCLI(Vocoder, AudioFolder, seed_everything_default=0)
    except RecordingError as error:
        raise SystemExit(f"error: {error}") from None
