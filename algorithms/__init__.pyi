from .boundary.boundary import Boundary as Boundary
from .boundary.search import find_boundary as find_boundary
from .variational.measure import correlator as correlator
from .variational.measure import measure as measure
from .variational.optimize import optimize as optimize
from .variational.result import Interrupted as Interrupted
from .variational.result import Result as Result
from .variational.run import Progress as Progress
