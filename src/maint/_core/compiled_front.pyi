from maint._core.plain_front import MeasureBase as MeasureBase
from maint._core.plain_front import ModelBase as ModelBase
from maint._core.plain_front import ParameterBase as ParameterBase
from maint._core.plain_front import Shortcuts as Shortcuts
from maint._core.plain_front import SolutionBase as SolutionBase
from maint._core.plain_front import shortcut as shortcut
