"""The block structure of a fit with shared parameters.

A group's slopes are [A B], for its own parameters and the shared ones. For a step s of the shared
ones, its own best follow by -K s, with K = (A'A)^-1 A'B. What is left to the shared ones is the
Schur complement, whose factor is B - A K. So nothing as large as all the parameters is inverted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cenote.fitting.estimates import at_bound
from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.fitting.uncertainty import Spread, roots_of, spread_of
from cenote.solvers.protocol import Array

_ABSORBED = 1e-10  # derived: of a column; so small a remainder is rounding


class Block(NamedTuple):
    own: Spread  # with the shared parameters held
    follows: Array  # K
    remainder: Array  # B - A K


def block_of(model: GroupedModel, x: Array, factor: Array) -> Block:
    """Of one group, from its parameters and its R."""
    is_own = ~model.is_common
    own, shared = factor[:, is_own], factor[:, model.is_shared]
    held = np.eye(len(own.T))[at_bound(model.pooled.space, x)[is_own]]
    roots, is_undetermined = roots_of(own, held, is_exact=True)
    basis = np.linalg.qr(own @ roots)[0]  # (A'A)^-1 would lose twice the digits
    remainder = shared - basis @ (basis.T @ shared)
    remainder *= np.linalg.norm(remainder, axis=0) > _ABSORBED * np.linalg.norm(shared, axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        spread = Spread(roots @ roots.T, is_undetermined, roots.shape[1])
        return Block(spread, np.nan_to_num(roots @ ((own @ roots).T @ shared)), remainder)


def joint_spread(model: GroupedModel, x: Array, blocks: Mapping[int, Block]) -> Spread:
    """Of all parameters. Those of a group with no block are unknown."""
    size, shared = len(x), model.indices[0, model.is_shared]
    held = np.eye(len(shared))[at_bound(model.space, x)[shared]]
    common = spread_of(np.vstack([each.remainder for each in blocks.values()]), held, is_exact=True)
    moves, is_undetermined = np.zeros((size, len(shared))), np.zeros(size, bool)
    moves[shared], is_undetermined[shared] = np.eye(len(shared)), common.is_undetermined
    for group, block in blocks.items():
        moves[model.indices[group, ~model.is_common]] = -block.follows
    covariance = moves @ common.covariance @ moves.T
    for group, own in enumerate(model.indices[:, ~model.is_common]):
        if group not in blocks:
            covariance[own, own] = np.nan
            continue
        spread, follows, _ = blocks[group]
        covariance[np.ix_(own, own)] += spread.covariance
        is_moved = np.abs(follows * x[shared]) > _ABSORBED * np.abs(x[own, None])
        is_undetermined[own] = spread.is_undetermined | is_moved[:, common.is_undetermined].any(1)
    return Spread(
        covariance, is_undetermined, common.rank + sum(e.own.rank for e in blocks.values())
    )
