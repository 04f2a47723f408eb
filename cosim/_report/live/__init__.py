"""A read-only live page of a run on loopback, and its health and metrics."""

from cosim._report.live.launcher import serve_metrics, watch

__all__ = ["serve_metrics", "watch"]
