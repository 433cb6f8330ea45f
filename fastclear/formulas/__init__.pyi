from . import clearing_cost as clearing_cost
from . import linked_ccps as linked_ccps
from . import systematic_risk as systematic_risk
