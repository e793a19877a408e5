"""Capital: the entity's measures, where they sit among the cells, and why they moved."""

from opcap.capital.allocation import Allocation, CellModels, allocate
from opcap.capital.entity import EntityCapital, measure_entity
from opcap.capital.measures import Measures
from opcap.capital.movement import Movement, Snapshot, explain_movement
from opcap.capital.settings import CapitalSettings, MeasureSettings

__all__ = [
    "Allocation",
    "CapitalSettings",
    "CellModels",
    "EntityCapital",
    "MeasureSettings",
    "Measures",
    "Movement",
    "Snapshot",
    "allocate",
    "explain_movement",
    "measure_entity",
]
