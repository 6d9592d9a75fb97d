"""Student's 95% interval, on which every interval that we report is built."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit


def student_factor(count: int) -> float:
    """Return Student's t quantile for the 95% interval of the mean of `count` samples."""
    return float(stdtrit(count - 1, 0.975))


def student_half_width(samples: NDArray[np.float64]) -> float:
    """Return the half-width of the 95% interval of the mean of independent samples."""
    count = len(samples)
    return float(student_factor(count) * samples.std(ddof=1) / np.sqrt(count))
