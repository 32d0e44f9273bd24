# The whole public API. Type checkers read this file, and so does `__init__.py`, to load each name lazily.

from .api import check as check
from .api import describe as describe
from .api import function as function
from .api import init as init
from .api import objective as objective
from .api import run as run
from .cube.cube import open_cube as open_cube
from .errors import InputError as InputError
from .errors import SweepxError as SweepxError
from .formulas.no_event import no_event as no_event
from .model_files.load import load_matrix as load_matrix
from .model_files.load import load_model as load_model
from .modelling.gujer import Chemistry as Chemistry
from .modelling.gujer import Component as Component
from .modelling.gujer import Derived as Derived
from .modelling.gujer import Matrix as Matrix
from .modelling.gujer import Process as Process
from .modelling.model import Column as Column
from .modelling.model import Constraint as Constraint
from .modelling.model import Dimension as Dimension
from .modelling.model import Impulse as Impulse
from .modelling.model import Model as Model
from .modelling.model import Output as Output
from .modelling.model import Parameter as Parameter
from .modelling.model import State as State
from .modelling.plant import Plant as Plant
from .modelling.reactors import SBR as SBR
from .modelling.reactors import Batch as Batch
from .modelling.reactors import Biofilm as Biofilm
from .modelling.reactors import Film as Film
from .modelling.reactors import Phase as Phase
from .modelling.reactors import Repeat as Repeat
from .modelling.reactors import Tank as Tank
from .modelling.settings import Solve as Solve
from .report.api import figures as figures
from .report.api import write_report as write_report
from .report.comparison import compare as compare
from .report.export import export as export
from .report.terminal import show as show
from .solvers.integrate.diffrax_rodas import Rodas4 as Rodas4
from .status import Status as Status

__version__: str
