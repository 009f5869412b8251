from .errors import LogError as LogError
from .errors import ModelError as ModelError
from .errors import Refusal as Refusal
from .logs.log import Log as Log
from .logs.reading import read_log as read_log
from .record import Record as Record
from .record import Signal as Signal
