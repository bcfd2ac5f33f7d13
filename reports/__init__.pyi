from .corridor import plot_corridor
from .holdings import plot_costs, plot_weights
from .panels import overview
from .performance import plot_drawdown, plot_equity
from .run_report import write_report

__all__ = [
    "overview",
    "plot_corridor",
    "plot_costs",
    "plot_drawdown",
    "plot_equity",
    "plot_weights",
    "write_report",
]
