"""Record the log of the bundled fit example anew, from the virtual rig."""

import tempfile
from pathlib import Path

import cosim

LOG = Path(__file__).parents[1] / "models_modelica" / "studies" / "logs" / "step-tests.csv"
COLUMNS = ("time", *(f"rig.{name}" for name in ("q", "Fr", "P", "T0", "Tc0", "T", "Tc")))

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        result = cosim.run("van-de-vusse-experiment", arm=True, out=folder, progress=True)
        units = result.summary["units"] | {"time": "s"}
        header = [f"{column.removeprefix('rig.')} [{units[column]}]" for column in COLUMNS]
        table = result.signals[list(COLUMNS)]
        table.to_csv(LOG, header=header, index=False, float_format="%.4g", lineterminator="\n")
