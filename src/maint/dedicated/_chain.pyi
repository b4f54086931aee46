from typing import Any

from maint._core.enumerate import Enumerated

def enumerate_chain(*values: Any) -> Enumerated: ...
