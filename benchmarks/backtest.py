"""The forecast skill of `natural-history` on WHO's notifications.

    python benchmarks/backtest.py NOTIFICATIONS.csv BURDEN.csv [tuning|held-out]

The countries are those with at least 1,000 notifications in every year of 2000-2019. Settings were
chosen on the first, third, fifth... by ISO3 code; the others are held out. Only the population is
taken from the burden file. `tbjax download` fetches both files.
"""

import sys
import time
from pathlib import Path

import tbjax as tb
from tbjax.decisions.backtest import summarise
from tbjax.study.backtest import run_backtest
from tbjax.study.schema import Study


def main(notifications: str, burden: str, only: str | None = None) -> None:
    reading = tb.read_series(notifications, by="iso3", years="2000:2019")
    codes = sorted(s.name for s in reading if len(s.value) == 20 and (s.value >= 1000).all())
    halves = {"tuning": codes[::2], "held-out": codes[1::2]}
    halves = {only: halves[only]} if only else halves | {"all": codes}
    chosen = sorted({code for half in halves.values() for code in half})
    data = {"file": notifications, "by": "iso3", "years": "2000:2019", "where": {"iso3": chosen}}
    study = Study.model_validate({"data": data, "place": {"population": burden}})

    began = time.perf_counter()
    result = run_backtest(study, Path(), range(2010, 2017), 3)
    print(
        f"{len(chosen)} countries in {time.perf_counter() - began:.0f} s",
        *result.warnings,
        sep="\n",
    )
    for name, half in halves.items():
        rows = [row for row in result.rows if row.series in half]
        print(f"{name}: {len(half)} countries, {len(rows) // 3} forecasts")
        for method, scores in summarise(rows).items():
            print(
                f"  {method:13}", *(f"{key} {value:.4f}" for key, value in scores.items()), sep="  "
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
