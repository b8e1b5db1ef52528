from .api import read_scan as read_scan
from .api import reconstruct as reconstruct
from .api import reconstruct_scan as reconstruct_scan
from .api import verify as verify
from .ct.operators.choice import parallel_beam as parallel_beam
from .errors import InputError as InputError
from .mri.operators.cartesian import MultiCoilMRI as MultiCoilMRI
from .networks.lpn import LPN as LPN
from .networks.storage import load_lpn as load_lpn
from .networks.storage import save_lpn as save_lpn
from .solvers.inversion import regulariser as regulariser

__version__: str
