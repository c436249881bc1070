"""The E-step of the score mixture: the compiled twin of `ScoreMixture.log_joint`."""

import math

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel


@kernel
def expect(
    whitened: Floats,
    means: Floats,
    spread: Floats,
    gate: Floats,
    tail_df: float,
    responsibility: Floats,
    weight: Floats,
) -> float:
    """Return the log-likelihood, less its constant, of scores that are whitened by the scatter.

    `gate` (person, cluster) holds log-weights up to a constant, and is turned into the weights.
    `weight` gets each responsibility times the person's expected precision in that cluster.
    """
    n_clusters, n_factors = means.shape
    total = 0.0
    for k in range(len(whitened)):
        precision, top_gate, top = 1 / spread[k] ** 2, -math.inf, -math.inf
        for g in range(n_clusters):
            squares = 0.0
            for j in range(n_factors):
                squares += (whitened[k, j] - means[g, j]) ** 2
            stretch = 1 + precision * squares / tail_df
            weight[k, g] = precision * (1 + n_factors / tail_df) / stretch
            responsibility[k, g] = gate[k, g] - (tail_df + n_factors) / 2 * math.log(stretch)
            top_gate = gate[k, g] if gate[k, g] > top_gate else top_gate
            top = responsibility[k, g] if responsibility[k, g] > top else top
        gates = joint = 0.0
        for g in range(n_clusters):
            gate[k, g] = math.exp(gate[k, g] - top_gate)
            responsibility[k, g] = math.exp(responsibility[k, g] - top)
            gates += gate[k, g]
            joint += responsibility[k, g]
        for g in range(n_clusters):
            gate[k, g] /= gates
            responsibility[k, g] /= joint
            weight[k, g] *= responsibility[k, g]
        total += top - top_gate + math.log(joint / gates)
    return total
