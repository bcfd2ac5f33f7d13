"""Compile time, and the command's time once compiled: `python benchmarks/startup.py`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_time, markdown_table

NOTICE = "compiling"


def main():
    with tempfile.TemporaryDirectory() as folder:
        path, steps = Path(folder, "funds.csv"), np.random.default_rng(0).normal(0, 0.01, (5000, 2))
        days = pd.bdate_range("2000", periods=len(steps), name="date")
        pd.DataFrame(100 * np.exp(steps.cumsum(0)), days, ["SPY", "TLT"]).to_csv(path)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        remarks = []

        def run(*arguments):
            command = [sys.executable, *arguments]
            done = subprocess.run(command, env=environment, capture_output=True, check=True)
            remarks.append(done.stderr.decode())

        def backtest():
            flags = ("--weights", "SPY=0.6,TLT=0.4", "--band", "0.02", "--fee", "0.001")
            run("-m", "crossings", "backtest", str(path), *flags)

        first = best_time(backtest, repeats=1, warm_up=False)
        later = best_time(backtest, warm_up=False)
        assert [NOTICE in remark for remark in remarks] == [True] + [False] * 5
        imports = best_time(lambda: run("-c", "import pandas, numba, pyarrow, sqlalchemy"))
    ratio = f"{later / imports:.2f}x", "at most 2.5x"
    rows = [
        (
            "`crossings backtest`, second process",
            f"{later:.2f} s",
            f"imports {imports:.2f} s",
            *ratio,
        ),
        ("the first run ever", f"{first:.1f} s", "", "", "under 25 s"),
    ]
    print(markdown_table(("Workload", "crossings", "Reference", "Ratio", "Target"), rows))


if __name__ == "__main__":
    main()
