from . import metrics, simulation, viz
from ._clean import clean_eog, list_methods
from ._logging import CleaningWarning
from .batch import clean_files
from .cleaner.base import EOGCleaner
from .compare import compare_methods
from .decoding import ArrayCleaner
from .methods.armax import ARMAX
from .methods.deflation import Deflation
from .methods.fastica import FastICA
from .methods.hinf import HInfinity
from .methods.infomax import Infomax
from .methods.jade import JADE
from .methods.lms import LMS
from .methods.psvd import PSVD
from .methods.regression import Regression
from .methods.rls import RLS
from .methods.sobi import SOBI
from .methods.swt import SWT
from .methods.wiener import Wiener
from .methods.xcca import XCCA
from .metrics import find_ocular_events, ocular_events_table, ocular_metadata
from .recording import Recording, Segment
from .report import add_to_report
from .storage import read_cleaner
from .stream.stream import Stream

__version__: str

__all__ = [
    "ARMAX",
    "JADE",
    "LMS",
    "PSVD",
    "RLS",
    "SOBI",
    "SWT",
    "XCCA",
    "ArrayCleaner",
    "CleaningWarning",
    "Deflation",
    "EOGCleaner",
    "FastICA",
    "HInfinity",
    "Infomax",
    "Recording",
    "Regression",
    "Segment",
    "Stream",
    "Wiener",
    "add_to_report",
    "clean_eog",
    "clean_files",
    "compare_methods",
    "find_ocular_events",
    "list_methods",
    "metrics",
    "ocular_events_table",
    "ocular_metadata",
    "read_cleaner",
    "simulation",
    "viz",
]
