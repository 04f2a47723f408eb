"""Exchange a plant with other tools as an SSP file (System Structure and Parameterization)."""

from cosim._ssp.exporting import export_ssp
from cosim._ssp.importing import import_ssp
from cosim._ssp.package import Converted

__all__ = ["Converted", "export_ssp", "import_ssp"]
