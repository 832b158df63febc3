"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# numba compiles a function anew for each literal that it is passed; np.int64(0) avoids that.
Index = int | np.int64
