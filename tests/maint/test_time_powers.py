"""Each model declares how its parameters and measures depend on the unit of time."""

import pytest
from support import assert_digits, example

from maint._models import MODELS


@pytest.mark.parametrize("name", MODELS)
def test_another_unit_of_time_scales_each_measure_by_its_declared_power(name):
    models = [example(name)]
    if "lead_time" in models[0]._parameters:
        models.append(models[0].replace(lead_time=2))
    for model in models:
        powers = {name: each._time_power for name, each in (model._parameters | model._measures).items()}
        other = model.replace(**{name: value * 4 ** powers[name] for name, value in model.to_dict().items()}).solve()
        for measure, value in model.solve().to_dict().items():
            assert_digits(getattr(other, measure), value * 4 ** powers[measure], 1e-8, measure)
