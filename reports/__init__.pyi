from .batch_report import write_batch_report
from .comparison import plot_comparison
from .corridor import plot_corridor
from .distributions import plot_counts, plot_first_exit
from .frontier import plot_frontier
from .half_lives import plot_half_life_density, plot_half_life_intervals
from .heat_map import plot_sweep
from .holdings import plot_costs, plot_weights
from .outlook import plot_forecast, plot_leverage
from .panels import overview
from .performance import plot_drawdown, plot_equity
from .returns import plot_monthly_returns, plot_rolling_returns
from .run_report import write_report
from .simulations import plot_simulation

__all__ = [
    "overview",
    "plot_comparison",
    "plot_corridor",
    "plot_costs",
    "plot_counts",
    "plot_drawdown",
    "plot_equity",
    "plot_first_exit",
    "plot_forecast",
    "plot_frontier",
    "plot_half_life_density",
    "plot_half_life_intervals",
    "plot_leverage",
    "plot_monthly_returns",
    "plot_rolling_returns",
    "plot_simulation",
    "plot_sweep",
    "plot_weights",
    "write_batch_report",
    "write_report",
]
