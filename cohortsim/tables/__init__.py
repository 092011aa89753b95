"""Life tables, schedules, censuses, time series and matrices, read as people save them."""

from cohortsim.tables.leslie import leslie_matrix
from cohortsim.tables.life_table import LifeTable
from cohortsim.tables.matrix import Matrix
from cohortsim.tables.options import TableOptions
from cohortsim.tables.readers.life import read_life_table
from cohortsim.tables.readers.matrices import read_matrix
from cohortsim.tables.readers.schedules import read_census, read_mortality, read_schedule
from cohortsim.tables.readers.series import read_series
from cohortsim.tables.schedule import Schedule
from cohortsim.tables.source import TableFile
from cohortsim.tables.text import decode_text

__all__ = [
    "LifeTable",
    "Matrix",
    "Schedule",
    "TableFile",
    "TableOptions",
    "decode_text",
    "leslie_matrix",
    "read_census",
    "read_life_table",
    "read_matrix",
    "read_mortality",
    "read_schedule",
    "read_series",
]
