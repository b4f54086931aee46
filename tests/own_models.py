"""Models declared as a user would declare them. The conformance suite runs over each, with its `EXAMPLE`."""

import numpy as np

import maint


class Pumps(maint.ChainModel):
    """Pumps that share repair crews."""

    EXAMPLE = {"pumps": 6, "crews": 2, "failure_rate": 0.2, "repair_rate": 1.0}  # noqa: RUF012

    pumps = maint.Count("pumps installed")
    crews = maint.Count("repairs that can run at once")
    failure_rate = maint.Rate("failures per running pump")
    repair_rate = maint.Rate("repairs per busy crew")

    def start(self):
        return {"down": 0}

    def moves(self, down):
        yield maint.Move("failure_rate", self.pumps - down, down=+1)
        yield maint.Move("repair_rate", np.minimum(down, self.crews), down=-1)

    def measures(self, down):
        return {"down": down, "stopped": down == self.pumps}


class Workshop(maint.ChainModel):
    """One crew takes all broken machines at once. It has masks, fractions, a default, and a rate in a measure."""

    EXAMPLE = {"machines": 4, "failure_rate": 0.3, "repair_rate": 2.0}  # noqa: RUF012

    machines = maint.Count("machines installed", least=1)
    failure_rate = maint.Rate("failures per running machine")
    repair_rate = maint.Rate("rounds of repair per busy crew", least=1e-250)
    call_rate = maint.Rate("arrivals of the crew once it is called", default=1.5)

    def start(self):
        return {"broken": 0, "present": 0}

    def moves(self, broken, present):
        yield maint.Move("failure_rate", self.machines - broken, broken=+1)
        yield maint.Move("call_rate", (broken > 0) & (present == 0), present=+1)
        yield maint.Move("repair_rate", present / np.maximum(broken, 1), broken=-broken, present=-1)

    def measures(self, broken, present):
        return {"broken": broken, "present": present, "throughput": self.repair_rate * present}
