"""Sparse identification (SINDy) of a plant's equations, or of a feedback law, from logged data."""

from baselines.identification.cautions import IdentificationWarning
from baselines.identification.dynamics import identify
from baselines.identification.feedback import identify_feedback
from baselines.identification.model import FeedbackLaw, Model
from baselines.identification.plant_file import write_plant
from baselines.identification.record import Record
from baselines.identification.result import Identification

__all__ = [
    "FeedbackLaw",
    "Identification",
    "IdentificationWarning",
    "Model",
    "Record",
    "identify",
    "identify_feedback",
    "write_plant",
]
