"""Cases: their schema, reading, validation and saving.

Other inputs get the same tolerant reading: describe a table with ``Table`` and ``Column``, then
use ``read_table`` for one file, or ``Source`` for a folder or workbook with settings.
"""

from kelvolt.case.io.settings import conform_settings, read_toml, refuse_newer
from kelvolt.case.io.source import Source, read_table
from kelvolt.case.model import Case, Water
from kelvolt.case.reading import Findings, check_tables, read_case
from kelvolt.case.tables import TABLES
from kelvolt.schema.table import Column, Doubt, Table

__all__ = [
    "TABLES",
    "Case",
    "Column",
    "Doubt",
    "Findings",
    "Source",
    "Table",
    "Water",
    "check_tables",
    "conform_settings",
    "read_case",
    "read_table",
    "read_toml",
    "refuse_newer",
]
