# The public interface. Later releases must keep every name, so add one only on purpose.
# The imports are relative for lazy_loader, and "as" tells type checkers that a name is exported.

from .agm.model import AggregateModel as AggregateModel
from .api.advise import AdviceResult as AdviceResult
from .api.advise import advise as advise
from .api.calibrate import Calibration as Calibration
from .api.calibrate import calibrate as calibrate
from .api.check import check as check
from .api.compare import compare as compare
from .api.convert import Conversion as Conversion
from .api.convert import convert as convert
from .api.couple import Coupling as Coupling
from .api.derive import derive as derive
from .api.dispatch import dispatch as dispatch
from .api.dispatch_case import dispatch_case as dispatch_case
from .api.fit import fit as fit
from .api.forecast import forecast as forecast
from .api.init import init as init
from .api.make_env import make_env as make_env
from .api.predict import predict as predict
from .api.replay import ReplayResult as ReplayResult
from .api.replay import replay as replay
from .api.run import run as run
from .api.run_results import RunResult as RunResult
from .api.serve import serve as serve
from .api.sim import sim as sim
from .api.simulate import simulate as simulate
from .control.interface import Action as Action
from .control.interface import Controller as Controller
from .control.interface import Observation as Observation
from .control.interface import Site as Site
from .core.errors import InputError as InputError
from .core.errors import RunError as RunError
from .forecasting.heat.forecaster import HeatForecaster as HeatForecaster
from .forecasting.predictor import Predictor as Predictor
from .io.identify import Checked as Checked
from .io.model import read_model as read_model
from .io.model import write_model as write_model
from .io.network import read_network as read_network
from .network.graph import Network as Network
from .scheduling.results import DispatchResult as DispatchResult
from .twin.stepper import Twin as Twin

__version__: str
