"""A study's report: its findings in words, as tables, as still figures and as a page."""

from jaxsample.study.report.report import Report

__all__ = ["Report"]
