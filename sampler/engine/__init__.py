"""A run in steps that separate processes can take, with plain arrays passed between them.

plan = make_plan(columns, model, sampler)
workload = prepare(columns, plan)
advance each chain to plan.first_target, in any number of segments
while Review(...).next_target() names a later iteration, advance each chain to it
summarise(that review, ...)
"""

from sampler._chain.draws import advance
from sampler._chain.plan import Plan
from sampler._chain.workload import Workload
from sampler._planning.planner import make_plan
from sampler._summary.diagnose import Review
from sampler._summary.partitions import similarity
from sampler._summary.summarise import summarise
from sampler._summary.survival import with_survival
from sampler.engine.compiling import compile_kernels, is_compiled, load_the_rest
from sampler.engine.density import log_density
from sampler.engine.prediction import predict
from sampler.engine.running import prepare, run

__all__ = [
    "Plan",
    "Review",
    "Workload",
    "advance",
    "compile_kernels",
    "is_compiled",
    "load_the_rest",
    "log_density",
    "make_plan",
    "predict",
    "prepare",
    "run",
    "similarity",
    "summarise",
    "with_survival",
]
