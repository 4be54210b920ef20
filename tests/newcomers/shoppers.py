import pyomo.environ as pyo

from equilane.followers.follower import Follower
from equilane.followers.responder import Responder
from equilane.followers.response import Response


class Shoppers(Follower):
    """They buy exp(−price), which minimizes y log y − y + price × y."""

    def inputs(self, block):
        return [block.price]

    def outputs(self, block):
        return [block.bought]

    def add_program(self, block):
        y = block.bought
        y.setlb(0)
        block.goal = pyo.Objective(expr=y * pyo.log(y) - y + block.price * y)


class ShoppersResponder(Responder):
    algorithm = "a formula"

    def __init__(self, block, sources):
        super().__init__(block, sources)
        self.compile_inputs([pyo.exp(-block.price)], sources)

    def respond(self, inputs, gap, near):
        return Response(inputs, inputs, 0.0)
