"""Trains a filter on two processes, then on one that accumulates, and saves what both found."""

import sys
from pathlib import Path

import lightning
import torch

from torch_yangsaf import YANGSAF, VoiceLoss, lf_voice
from torch_yangsaf.metrics import VoiceMetrics


class Filter(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.filter, self.gradients = torch.nn.Conv1d(1, 1, 9, padding=4), []
        self.analyzer = YANGSAF(8000, 80)
        self.loss, self.metrics = VoiceLoss(self.analyzer), VoiceMetrics(8000)

    def training_step(self, batch):
        target, source = batch.unbind()
        self.metrics.update(source, target)
        generated = self.filter(source.unsqueeze(1)).squeeze(1)
        assert generated.dtype == torch.bfloat16
        pitch, aperiodicity = self.loss(generated, self.analyzer(target))
        return pitch + 0.03 * aperiodicity

    def on_before_optimizer_step(self, _):
        self.gradients.append(self.filter.weight.grad.clone())

    def on_train_epoch_end(self):
        self.pooled = self.metrics.compute()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.01)


def batch(number):
    f0 = torch.tensor([[150.0], [220.0]]).expand(-1, 2400) + 10 * number
    return torch.stack([lf_voice(f0, 8000, snr=30), lf_voice(1.1 * f0, 8000, snr=15)])


for devices in (2, 1):
    model = Filter()
    trainer = lightning.Trainer(
        accelerator="cpu",
        devices=devices,
        strategy="ddp" if devices == 2 else "auto",
        accumulate_grad_batches=2 // devices,
        precision="bf16-mixed",
        max_epochs=1,
        use_distributed_sampler=False,
        barebones=True,
    )
    own = [batch(number) for number in range(trainer.global_rank, 6, devices)]
    trainer.fit(model, torch.utils.data.DataLoader(own, None))
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()  # or the lone run's metrics would wait for it
    if not trainer.is_global_zero:
        break
    torch.save((model.gradients, model.pooled), Path(sys.argv[1], f"{devices}.pt"))
