from typing import Any

from maint._base.enumerate import Enumerated

def enumerate_chain(*values: Any) -> Enumerated: ...
