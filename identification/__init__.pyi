from .errors import LogError as LogError
from .errors import ModelError as ModelError
from .errors import Refusal as Refusal
from .record import Record as Record
from .record import Signal as Signal
