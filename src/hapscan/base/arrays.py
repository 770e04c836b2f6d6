"""Names for the array types that pass between packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Copies of the effect allele, or MISSING. A haploid call is stored as 0 or 2.
Calls = NDArray[np.int8]
MISSING = -1

# Of heterozygous calls: 0 if the phase is unknown, else the number of the phase set, which is positive if the
# effect allele is on the first chromosome and negative if it is on the second. Other calls' are not read.
Phases = NDArray[np.signedinteger[Any]]

# Of 0, 1 and 2 copies of the effect allele, along one axis. All three are zero where a genotype is missing.
Probabilities = NDArray[np.float32]

# Sex codes, as in a .fam file.
UNKNOWN_SEX, MALE, FEMALE = 0, 1, 2
