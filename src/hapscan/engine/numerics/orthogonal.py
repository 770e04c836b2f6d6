"""Orthonormal bases."""

import numpy as np

from hapscan.base.arrays import Floats


def orthonormal(columns: Floats, spanned: float = 1e-9) -> Floats:
    """Gram-Schmidt on `columns` [row, k]. One becomes zeros if only `spanned` of its square is left."""
    basis = np.array(columns, dtype=float, order="F")
    for k in range(basis.shape[1]):
        column, square = basis[:, k], basis[:, k] @ basis[:, k]
        for _ in range(2):  # The second pass removes what rounding left.
            column -= basis[:, :k] @ (column @ basis[:, :k])
        column *= 1 / np.sqrt(left) if (left := column @ column) > spanned * square else 0.0
    return basis


def given(fixed: Floats, columns: Floats) -> Floats:
    """An orthonormal basis [row, rank] of what `columns` add to the `fixed` ones."""
    basis = orthonormal(np.hstack([fixed, columns]))[:, fixed.shape[1] :]
    return basis[:, basis.any(axis=0)]


def whitening(columns: Floats, spanned: float = 1e-9) -> Floats:
    """[k, rank]: takes `columns` [row, k] to a basis with mean squares of 1, in no order, but quickly."""
    products = columns.T @ columns / len(columns)
    scale = np.divide(
        1, np.sqrt(products.diagonal()), out=np.zeros(len(products)), where=products.diagonal() > 0
    )
    squares, axes = np.linalg.eigh(products * np.outer(scale, scale))
    return scale[:, None] * axes[:, squares > spanned] / np.sqrt(squares[squares > spanned])
