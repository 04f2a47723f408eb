from tests.cosim.report.browser import browser

__all__ = ["browser"]
