"""Muon for the convolutions, and Adam for the rest."""

from typing import Any

import torch

from training.network import UNet

_MUON_RATE, _ADAM_RATE, _DECAY = 0.008, 1.5e-3, 0.03


class Optimiser:
    """PyTorch's Muon takes only matrices, so it steps copies with one row for each filter."""

    def __init__(self, network: UNet) -> None:
        self._all = list(network.parameters())
        named = dict(network.named_parameters())
        # The layers that set the gains start near 0, from which Muon's steps would be too long.
        self._filters = [
            named.pop(name)
            for name in list(named)
            if name.endswith("weight") and not name.startswith(("last", "offsets", "conditioning"))
        ]
        self._matrices = [torch.zeros_like(weight.flatten(1)) for weight in self._filters]
        self._muon = torch.optim.Muon(self._matrices, weight_decay=_DECAY, momentum=0.9)
        self._adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98))

    @torch.no_grad()
    def step(self, rate: float) -> bool:
        """False, with nothing changed, if the gradient is not finite."""
        if not torch.nn.utils.clip_grad_norm_(self._all, 5.0).isfinite():
            return False
        self._muon.param_groups[0]["lr"] = _MUON_RATE * rate
        self._adam.param_groups[0]["lr"] = _ADAM_RATE * rate
        for weight, matrix in zip(self._filters, self._matrices, strict=True):
            matrix.copy_(weight.flatten(1))
            matrix.grad = weight.grad.flatten(1)
        self._muon.step()
        self._adam.step()
        for weight, matrix in zip(self._filters, self._matrices, strict=True):
            weight.copy_(matrix.view(weight.shape))
        return True

    def state(self) -> list[dict[str, Any]]:
        return [self._muon.state_dict(), self._adam.state_dict()]

    def load(self, state: list[dict[str, Any]]) -> None:
        self._muon.load_state_dict(state[0])
        self._adam.load_state_dict(state[1])
