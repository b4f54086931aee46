"""The models that scenario files can name."""

from typing import Any

from maint._core.model import Model
from maint.dedicated import DedicatedFleet
from maint.monitored import InspectedUnit, MonitoredUnit
from maint.on_demand import OnDemandFleet
from maint.spares import SparesNetwork
from maint.stand_in import StandInNetwork

MODELS: dict[str, type[Model[Any]]] = {
    kind._name: kind
    for kind in (OnDemandFleet, DedicatedFleet, SparesNetwork, MonitoredUnit, InspectedUnit, StandInNetwork)
}
