"""Results for other tools: CSV and COMTRADE."""

from hmmlab.results.export.comtrade import to_comtrade
from hmmlab.results.export.spreadsheet import spreadsheet_text, to_csv

__all__ = ["spreadsheet_text", "to_comtrade", "to_csv"]
