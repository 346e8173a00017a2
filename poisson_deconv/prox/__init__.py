"""Proximity operators, and the table of penalties."""

from poisson_deconv.prox.elastic_net import ElasticNet
from poisson_deconv.prox.entropy import Entropy
from poisson_deconv.prox.l1 import L1
from poisson_deconv.prox.penalty import Penalty

PENALTIES: dict[str, Penalty] = {"l1": L1(), "elastic-net": ElasticNet(), "entropy": Entropy()}
