"""Fit the guide's weights, from a seed. Run it again to resume from its last checkpoint."""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from poisson_deconv.guide.iteration import DRAFT_STAGES, STAGES, Iteration, Sky
from poisson_deconv.guide.network import WEIGHTS
from poisson_deconv.guide.start import smoothed_sky
from training.batches import TORCH, Batch, draw_batch
from training.examples import Library
from training.export import export, load_exported
from training.loss import Loss
from training.network import UNet
from training.optimiser import Optimiser

_REPORT_EVERY = 200
_LONGEST = 0.12


def rate(step: int, steps: int) -> float:
    """The learning rate over its peak: a short rise, a plateau, and a long fall to nearly 0."""
    return min((step + 1) / 80, 1, (1 - step / steps) / 0.7 + 0.005)


def _evened(gradient: Tensor) -> Tensor:
    """Bounds each example's share. The deepest have gradients a hundred times the usual length."""
    lengths = torch.linalg.vector_norm(gradient, dim=(1, 2, 3), keepdim=True)
    return gradient * (_LONGEST / lengths.clamp(min=_LONGEST))


def learn(network: UNet, batch: Batch) -> float:
    """Leaves the gradient in the network. Returns the loss less that of the smoothed data."""

    def stage(features: Tensor, conditions: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        gains, memory = network(features, conditions, 0 if memory is None else memory)
        gains.register_hook(_evened)
        return gains, memory

    skies = [state.sky for state in Iteration(TORCH, batch.evidence, stage).run(range(STAGES))]
    loss = Loss(batch)
    final = loss(skies[-1])
    network.zero_grad()
    (final + 0.3 * loss(skies[DRAFT_STAGES - 1])).sum().backward()
    with torch.no_grad():
        start = smoothed_sky(TORCH, batch.evidence)
        return float((final - loss(Sky(start, 0 * start))).mean())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.train", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=19000)
    parser.add_argument("--skies", type=int, default=4600, help="generated before the first step")
    parser.add_argument("--rate", type=float, default=1.0, help="scales the learning rate")
    parser.add_argument("--start", type=Path, help="exported weights to go on from")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, default=Path("results/guide.pt"))
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="the exported weights")
    given = parser.parse_args()
    torch.set_num_threads(given.threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(given.seed)
    network = UNet()
    if given.start:
        load_exported(network, given.start)
    network = network.to(memory_format=torch.channels_last)
    optimiser, first = Optimiser(network), 0
    if given.checkpoint.exists():
        saved = torch.load(given.checkpoint)
        network.load_state_dict(saved["network"])
        optimiser.load(saved["optimiser"])
        first = saved["step"]
    given.checkpoint.parent.mkdir(parents=True, exist_ok=True)

    library, scores, started = Library(given.seed, given.skies), [], time.monotonic()
    for step in range(first, given.steps):
        # Each step has a generator of its own, so that a resumed run sees the same examples.
        score = learn(network, draw_batch(library, np.random.default_rng([given.seed, 1, step])))
        if optimiser.step(given.rate * rate(step, given.steps)):
            scores.append(score)
        if (step + 1) % _REPORT_EVERY == 0 or step + 1 == given.steps:
            state = {"network": network.state_dict(), "optimiser": optimiser.state()}
            partial = given.checkpoint.with_suffix(".partial")
            torch.save(state | {"step": step + 1}, partial)
            os.replace(partial, given.checkpoint)
            print(
                f"step {step + 1}, {time.monotonic() - started:.0f} s: the error is "
                f"{np.exp(np.mean(scores)):.3f} of the smoothed data's, over {len(scores)} steps",
                flush=True,
            )
            scores = []
    export(network, given.out)


if __name__ == "__main__":
    main()
