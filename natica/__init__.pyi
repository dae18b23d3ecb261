from . import plotting as plotting
from ._version import __version__ as __version__
from .errors import InputError as InputError
from .estimators import GroupICA as GroupICA
from .estimators import SubjectICA as SubjectICA
from .outputs.results import load as load
from .settings import Settings as Settings
from .settings.toml import load_settings as load_settings
