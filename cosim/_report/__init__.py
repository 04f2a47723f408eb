"""Self-contained HTML pages, built from result folders alone."""

from cosim._report.measures import measures_table, remarks
from cosim._report.reports import profit_figure_html, write_comparison, write_report

__all__ = ["measures_table", "profit_figure_html", "remarks", "write_comparison", "write_report"]
