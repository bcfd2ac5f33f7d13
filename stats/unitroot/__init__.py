"""Unit-root tests that count boundary crossings."""

from .autocorrelation import crossing_autocorrelation_test
from .bcc import bcc_panel_test, bcc_test
from .signal import bcc_signal_test
from .signflips import recursive_mean_statistic
from .whitening import prewhiten

__all__ = [
    "bcc_panel_test",
    "bcc_signal_test",
    "bcc_test",
    "crossing_autocorrelation_test",
    "prewhiten",
    "recursive_mean_statistic",
]
