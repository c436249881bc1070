"""The score mixture's ECM: the compiled twin of `ScoreMixture.log_joint`, and its M-step.

People are the last axis. Their scores and covariates come multiplied by `weight`, one over their
spread, and in the bases that `ScoreProblem` describes. Parameters are one flat vector.
"""

import math
from typing import NamedTuple

from rccm_prob.arrays import Floats
from rccm_prob.kernels.compile import kernel, subroutine

STATUSES = "max_iter", "converged", "empty_cluster"
_EMPTY = 1e-6


class People(NamedTuple):
    scores: Floats
    """(component, person), whitened."""
    basis: Floats
    """(term, person)"""
    explained: Floats
    """(term, component): the scores' coefficients on `basis`."""
    weight: Floats
    gate_design: Floats
    """(1 + gated term, person)"""
    gate_solver: Floats
    noise: Floats
    """(component, component): a root of the prior on the scatter."""
    ridge: Floats
    """(term, term): from coefficients on `basis` to effects."""
    n_prior: float
    """The imaginary people of the prior."""


class Work(NamedTuple):
    responsibility: Floats
    """(cluster, person)"""
    prior: Floats
    """(cluster, person): the gate's probabilities."""
    residual: Floats
    """(component, person)"""
    root: Floats
    """(component, component)"""
    normal: Floats
    """(cluster, cluster)"""
    overlap: Floats
    """(cluster, term)"""
    sums: Floats
    """(cluster, component)"""
    column: Floats
    """Long enough for any of the other sizes."""


@subroutine
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@subroutine
def add(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@subroutine
def cholesky(matrix: Floats) -> float:
    """In place, below the diagonal. Returns the log-determinant, or NaN if there is no factor."""
    log_det = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(matrix[i, :j], matrix[j, :j])
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0:
                matrix[i, i], log_det = math.sqrt(rest), log_det + math.log(rest)
            else:
                return math.nan
    return log_det


@subroutine
def _whiten(root: Floats, vector: Floats, out: Floats) -> float:
    """Solve root × out = vector, and return the squared length of `out`."""
    for j in range(len(root)):
        out[j] = (vector[j] - dot(root[j, :j], out[:j])) / root[j, j]
    return dot(out[: len(root)], out[: len(root)])


@subroutine
def _normalise(logs: Floats) -> float:
    """Turn each column into probabilities, and return the sum of their log-normalisers."""
    total = 0.0
    for k in range(logs.shape[1]):
        top, mass = logs[0, k], 0.0
        for g in range(1, len(logs)):
            top = max(top, logs[g, k])
        for g in range(len(logs)):
            logs[g, k] = 1.0 if logs[g, k] == top else math.exp(logs[g, k] - top)
            mass += logs[g, k]
        for g in range(len(logs)):
            logs[g, k] /= mass
        total += top + math.log(mass)
    return total


@subroutine
def _gate_logs(people: People, point: Floats, out: Floats) -> None:
    width = len(people.gate_design)
    for g in range(len(out)):
        for k in range(out.shape[1]):
            out[g, k] = 0.0
        for t in range(width):
            add(out[g], point[len(point) - (len(out) - g) * width + t], people.gate_design[t])


@subroutine
def _e_step(people: People, point: Floats, work: Work) -> float:
    """Fill the responsibilities and the gate's probabilities, and return the objective or NaN."""
    (size, count), n_clusters, n_terms = people.scores.shape, len(work.normal), len(people.basis)
    root, residual, shares, column = work.root, work.residual, work.responsibility, work.column
    effects, scatter = n_clusters * size, (n_clusters + n_terms) * size
    for i in range(size):
        for j in range(size):
            root[i, j] = point[scatter + i * size + j]
    objective = (count + people.n_prior) * cholesky(root)
    if math.isnan(objective):
        return objective
    for j in range(size):
        for k in range(count):
            residual[j, k] = people.scores[j, k]
        for t in range(n_terms):
            add(residual[j], -point[effects + t * size + j], people.basis[t])
        for i in range(j):
            add(residual[j], -root[j, i], residual[i])
        add(residual[j], 1 / root[j, j] - 1, residual[j])
        objective += _whiten(root, people.noise[j], column)
    for t in range(n_terms):
        for j in range(size):
            column[j] = 0.0
        for other in range(n_terms):
            first = effects + other * size
            add(column[:size], people.ridge[t, other], point[first : first + size])
        objective += _whiten(root, column, column)
    _gate_logs(people, point, work.prior)
    imaginary = people.n_prior / count
    for g in range(n_clusters):
        objective -= 2 * imaginary / n_clusters * dot(work.prior[g], people.gate_design[0])
        _whiten(root, point[g * size : (g + 1) * size], column)
        for k in range(count):
            shares[g, k] = work.prior[g, k]
        for j in range(size):
            for k in range(count):
                shares[g, k] -= (residual[j, k] - people.weight[k] * column[j]) ** 2 / 2
        first = scatter + size * size + g * len(people.gate_design)
        slopes = point[first + 1 : first + len(people.gate_design)]
        objective += dot(slopes, slopes)
    return objective - 2 * (_normalise(shares) - (1 + imaginary) * _normalise(work.prior))


@subroutine
def _m_step(people: People, point: Floats, out: Floats, work: Work) -> None:
    """Means, effects and scatter by least squares, and then a step of the gate from `point`."""
    (size, count), n_clusters, n_terms = people.scores.shape, len(work.normal), len(people.basis)
    normal, overlap, sums, column = work.normal, work.overlap, work.sums, work.column
    effects, scatter = n_clusters * size, (n_clusters + n_terms) * size
    for g in range(n_clusters):
        for k in range(count):
            column[k] = work.responsibility[g, k] * people.weight[k]
        for j in range(size):
            sums[g, j] = dot(column[:count], people.scores[j])
        for t in range(n_terms):
            overlap[g, t] = dot(column[:count], people.basis[t])
            add(sums[g], -overlap[g, t], people.explained[t])
        for other in range(g + 1):
            normal[g, other] = -dot(overlap[g], overlap[other])
        normal[g, g] += dot(column[:count], people.weight) + 1e-10
    cholesky(normal)
    for g in range(n_clusters):
        for other in range(g):
            add(sums[g], -normal[g, other], sums[other])
        add(sums[g], 1 / normal[g, g] - 1, sums[g])
    for i in range(size):
        for j in range(size):
            left = 1.0 if i == j else 0.0
            for g in range(n_clusters):
                left -= sums[g, i] * sums[g, j]
            out[scatter + i * size + j] = left / (count + people.n_prior)
    for g in range(n_clusters - 1, -1, -1):
        for other in range(g + 1, n_clusters):
            add(sums[g], -normal[other, g], sums[other])
        for j in range(size):
            out[g * size + j] = sums[g, j] = sums[g, j] / normal[g, g]
    for t in range(n_terms):
        for j in range(size):
            out[effects + t * size + j] = people.explained[t, j]
        for g in range(n_clusters):
            add(out[effects + t * size : effects + (t + 1) * size], -overlap[g, t], sums[g])
    _gate_step(people, point, out, work)


@subroutine
def _gate_step(people: People, point: Floats, out: Floats, work: Work) -> None:
    """One step under Böhning's bound on the curvature, then one of iterative scaling."""
    width, n_clusters, slope = len(people.gate_design), len(work.normal), work.column
    gate, ones = len(point) - n_clusters * width, people.gate_design[0]
    imaginary = people.n_prior / len(ones)
    for g in range(n_clusters):
        for t in range(width):
            slope[t] = dot(people.gate_design[t], work.responsibility[g])
            slope[t] += dot(people.gate_design[t], ones) * imaginary / n_clusters
            slope[t] -= dot(people.gate_design[t], work.prior[g]) * (1 + imaginary)
            slope[t] -= point[gate + g * width + t] if t else 0.0
        for t in range(width):
            step = dot(people.gate_solver[t], slope[:width]) if width > 1 else 0.0
            out[gate + g * width + t] = point[gate + g * width + t] + step
    if width > 1:
        _gate_logs(people, out, work.prior)
        _normalise(work.prior)
    mean = 0.0
    for g in range(n_clusters):
        members = dot(work.responsibility[g], ones) + people.n_prior / n_clusters
        out[gate + g * width] += math.log(members / dot(work.prior[g], ones))
        mean += out[gate + g * width] / n_clusters
    for g in range(n_clusters):
        out[gate + g * width] -= mean


@subroutine
def _smallest(people: People, work: Work) -> float:
    least = math.inf
    for g in range(len(work.normal)):
        least = min(least, dot(work.responsibility[g], people.gate_design[0]))
    return least


@kernel
def solve(people: People, points: Floats, work: Work, tol: float, trace: Floats) -> tuple[int, int]:
    """Run from the responsibilities in `work`; return the status and the rows filled in `trace`.

    `points` is (4, parameter) and zero, and the answer is its first row. An iteration is two ECM
    steps, extrapolated if that is better (SQUAREM; Varadhan and Roland, 2008), and a third.
    """
    here, once, twice, far = points[0], points[1], points[2], points[3]
    _gate_logs(people, once, work.prior)
    _normalise(work.prior)
    _m_step(people, once, here, work)
    # With whitened scores, the root of their number turns a change into standard deviations.
    gate = len(here) - len(work.normal) * len(people.gate_design)
    unit = math.sqrt(people.scores.shape[1])
    for iteration in range(len(trace)):
        trace[iteration, 0] = _e_step(people, here, work)
        _m_step(people, here, once, work)
        change = 0.0
        for j in range(len(here)):
            change = max(change, abs(once[j] - here[j]) * (unit if j < gate else 1.0))
        trace[iteration, 1] = change
        if not _smallest(people, work) > _EMPTY:
            return 2, iteration + 1
        if change <= tol or iteration + 1 == len(trace):
            return int(change <= tol), iteration + 1
        plain = _e_step(people, once, work)
        smallest = _smallest(people, work)
        _m_step(people, once, twice, work)
        step = bend = 1e-300
        for j in range(len(here)):
            step += (once[j] - here[j]) ** 2
            bend += (twice[j] - 2 * once[j] + here[j]) ** 2
        length = math.sqrt(step / bend)
        while True:
            length = length if 1.5 < length < 1e6 else 1.0
            for j in range(len(here)):
                curve = twice[j] - 2 * once[j] + here[j]
                far[j] = here[j] + length * (2 * (once[j] - here[j]) + length * curve)
            objective = _e_step(people, far, work)
            # A long step may drain a cluster that plain steps would have filled.
            if length == 1.0 or (objective <= plain and _smallest(people, work) > smallest / 2):
                break
            length /= 3
        _m_step(people, far, here, work)
    return 0, 0
