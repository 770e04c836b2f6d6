"""The factorised numerator's sums over the few classes that each subject's genotypes allow."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.jit import kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, Reals, add_to, fma, load, splat, store
from hapscan.engine.numerics.polynomial import Slopes


class Phases(NamedTuple):
    """Row r stands for `counts[r]` subjects, and allows the entries `low[r]:high[r]`."""

    stretch: Ints  # [row], ascending. Its profile's stretch and place in it.
    place: Ints
    side: Ints
    counts: Floats
    low: Ints
    high: Ints
    klass: Ints  # [entry], as are the next two.
    first: Ints  # Its two factors.
    second: Ints
    factors: int  # On each side.


@kernel
def sum_phases(phases: Phases, probability: Floats, factors: Reals) -> tuple[Floats, Floats, Reals]:
    """Each row's total, for the `probability` [entry] and the `factors` [stretch, factor, profile].

    Also the slopes of Σ count × log(total): in the probabilities, and in the log factors.
    """
    totals, cells = np.empty(len(phases.counts)), np.empty(len(probability))
    weight, copies = np.zeros(len(probability)), np.zeros(factors.shape, factors.dtype)
    for row in range(len(totals)):
        s, i, whole = unsigned(phases.stretch[row]), unsigned(phases.place[row]), 0.0
        low, high = unsigned(phases.low[row]), unsigned(phases.high[row])
        side = phases.side[row] * phases.factors
        for e in range(low, high):
            cells[e] = (
                factors[s, unsigned(side + phases.first[e]), i]
                * factors[s, unsigned(side + phases.second[e]), i]
            )
            whole += probability[e] * cells[e]
        totals[row], inverse = whole, phases.counts[row] / whole
        for e in range(low, high):
            share = cells[e] * inverse
            weight[e] += share
            copies[s, unsigned(side + phases.first[e]), i] += share * probability[e]
            copies[s, unsigned(side + phases.second[e]), i] += share * probability[e]
    return totals, weight, copies


class PhaseSums(NamedTuple):
    """What unknown phases add to the Hessian, for a stretch of profiles."""

    curvature: Reals  # [pair of predictors, profile]: the covariance of the predictors' columns.
    mixed: Floats  # [entry, coefficient by predictor]: the second derivative in Q and a coefficient.
    square: Floats  # Half of Σ count × the gradient's outer product, among the parameters of Q.


class PredictorIndex(NamedTuple):
    """How the predictors enter the cells and the Hessian."""

    design: Floats  # [side, class, predictor], filled to whole vectors.
    pair: Ints  # [predictor, predictor]
    start: Ints  # Predictor j has the whole vectors of coefficients `start[j]:start[j + 1]`,
    feature: Ints  # of the features from `feature[j]` on.


@kernel
def add_phase_curvature(
    out: PhaseSums,
    phases: Phases,
    rows: Ints,
    slopes: Slopes,
    scalars: int,
    factors: Floats,
    index: PredictorIndex,
    features: Floats,
) -> None:
    """Add a stretch's `rows`, given its `factors` [factor, profile] and `features` [profile, feature].

    `scalars` is the first parameter of Q.
    """
    design, pair, room = index.design, index.pair, index.design.shape[2]
    shares, moments, varying = np.empty(len(slopes.value)), np.empty((2, room)), np.empty(room + 1, np.int64)
    deviations = np.zeros((len(slopes.value), room))
    score, touched = np.zeros(len(out.square)), np.empty(len(out.square) + 1, np.int64)
    is_touched = np.zeros(len(out.square), np.int64)
    for row in rows:
        side, column, count = unsigned(phases.side[row]), unsigned(phases.place[row]), phases.counts[row]
        low, high, whole = unsigned(phases.low[row]), unsigned(phases.high[row]), 0.0
        for e in range(low, high):
            first = phases.side[row] * phases.factors
            shares[e] = (
                factors[unsigned(first + phases.first[e]), column]
                * factors[unsigned(first + phases.second[e]), column]
            )
            whole += slopes.value[e] * shares[e]
        size = 0
        for e in range(low, high):
            shares[e] /= whole
            for item in range(unsigned(slopes.start[e]), unsigned(slopes.start[e + unsigned(1)])):
                p = unsigned(slopes.parameter[item] - scalars)
                score[p] += shares[e] * slopes.slope[item]
                touched[unsigned(size)] = p
                size, is_touched[p] = size + 1 - is_touched[p], 1
        for a in range(size):
            p = unsigned(touched[a])
            for b in range(a + 1, size):
                out.square[p, unsigned(touched[b])] += count * score[p] * score[unsigned(touched[b])]
            out.square[p, p] += 0.5 * count * score[p] * score[p]
            score[p], is_touched[p] = 0.0, 0
        if high - low == 1:
            continue

        # Few predictors differ among the entries. Their means are taken about the first entry's.
        origin, size = unsigned(phases.klass[low]), 0
        for j in range(0, room, WIDTH):
            mean = spread = splat(0.0)
            for e in range(low, high):
                change = load(design, side, phases.klass[e], j) - load(design, side, origin, j)
                mean, spread = fma(shares[e] * slopes.value[e], change, mean), fma(change, change, spread)
            store(moments, 0, j, mean)
            store(moments, 1, j, spread)
        for j in range(len(pair)):
            varying[unsigned(size)] = j
            size += moments[1, j] != 0
        for a in range(size):
            j = unsigned(varying[a])
            start, feature = index.start[j], index.feature[j]
            for e in range(low, high):
                deviation = (
                    design[side, unsigned(phases.klass[e]), j] - design[side, origin, j] - moments[0, j]
                )
                deviations[e, a], slope = deviation, count * shares[e] * deviation
                for f in range(0, index.start[j + unsigned(1)] - start, WIDTH):
                    add_to(out.mixed, e, start + f, slope * load(features, column, feature + f))
        for a in range(size):
            for b in range(0, a + 1, WIDTH):
                spread = splat(0.0)
                for e in range(low, high):
                    spread = fma(
                        shares[e] * slopes.value[e] * deviations[e, a], load(deviations, e, b), spread
                    )
                store(moments, 1, b, count * spread)
            for b in range(a + 1):
                out.curvature[unsigned(pair[unsigned(varying[a]), unsigned(varying[b])]), column] += moments[
                    1, b
                ]
