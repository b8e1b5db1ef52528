from .api import estimate_coil_maps as estimate_coil_maps
from .api import minimise as minimise
from .api import read_scan as read_scan
from .api import reconstruct as reconstruct
from .api import reconstruct_scan as reconstruct_scan
from .api import score as score
from .api import simulate as simulate
from .api import train as train
from .api import verify as verify
from .ct.operators.beams import cone_beam as cone_beam
from .ct.operators.beams import fan_beam as fan_beam
from .ct.operators.choice import parallel_beam as parallel_beam
from .errors import InputError as InputError
from .mri.operators.cartesian import MultiCoilMRI as MultiCoilMRI
from .mri.operators.non_cartesian import NonCartesianMRI as NonCartesianMRI
from .networks.activations import Activation as Activation
from .networks.energy import EnergyNetwork as EnergyNetwork
from .networks.icnn import ICNN as ICNN
from .networks.lpn import LPN as LPN
from .networks.storage import load_lpn as load_lpn
from .networks.storage import save_lpn as save_lpn
from .networks.unconstrained import CNN as CNN
from .solvers.inversion import regulariser as regulariser

__version__: str
