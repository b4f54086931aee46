from typing import Any

from ctmc._types import Floats

def probabilities(model: Any, **options: Any) -> Floats: ...
