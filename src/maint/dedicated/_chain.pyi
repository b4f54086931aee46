from typing import Any

from maint._enumerate import Enumerated

def enumerate_chain(*values: Any) -> Enumerated: ...
