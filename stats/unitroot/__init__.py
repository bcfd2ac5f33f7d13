"""Unit-root tests that count boundary crossings."""

from .bcc import bcc_panel_test, bcc_test
from .signflips import recursive_mean_statistic
from .whitening import prewhiten

__all__ = ["bcc_panel_test", "bcc_test", "prewhiten", "recursive_mean_statistic"]
