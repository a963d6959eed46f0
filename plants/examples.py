"""Plants to experiment on."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dynsys.arguments import (
    Floats,
    Ints,
    MatrixLike,
    Seed,
    SparseMatrix,
    as_count,
    as_floats,
    as_generator,
    as_number,
    per_agent,
    shaped,
)
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram, SystemLike
from dynsys.errors import InputError
from dynsys.jit.csr import add_product, csr_indices
from dynsys.jit.kernels import kernel
from dynsys.network.matrices import as_square
from dynsys.network.network import Network
from plants.series import Actuated, Dynamics, Filtered, Lag


class QuadraticGame(Block):
    """A network game with costs ``z_i = q_i u_i²/2 − b_i u_i + u_i Σ_j C_ij u_j``, to minimize.

    The Nash point solves ``(Q + C) u = b``, and the social optimum ``(Q + C + Cᵀ) u = b``; it is a
    minimum if that matrix is positive definite. Calling the game gives the costs.

    Parameters
    ----------
    coupling : array_like or sparse matrix
        C, with a zero diagonal.
    curvature : array_like, optional
        q, for all agents or for each.
    benefit : array_like, optional
        b, for all agents or for each.

    Examples
    --------
    Each agent's input raises the other's cost, so on their own they both use too much:

    >>> import plants
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> print(game.nash_equilibrium.round(4), game.social_optimum.round(4))
    [1.2 1.2] [1. 1.]
    """

    def __init__(
        self, coupling: MatrixLike, *, curvature: ArrayLike = 1.0, benefit: ArrayLike = 1.0
    ) -> None:
        self._coupling = as_square(coupling, "coupling")
        if self._coupling.diagonal().any():
            raise InputError("coupling must have a zero diagonal; curvature is the own term.")
        agents = self._coupling.shape[0]
        super().__init__(
            "game",
            inputs={"u": agents},
            outputs={"z": agents},
            parameters={
                "curvature": per_agent(curvature, agents, "curvature", sign="positive"),
                "benefit": per_agent(benefit, agents, "benefit"),
                "coupling": (*csr_indices(self._coupling), self._coupling.data),
            },
            output=_costs,
            sparsity={("z", "u"): abs(self._coupling) + sparse.eye_array(agents)},
        )

    @classmethod
    def random(cls, agents: int, *, seed: Seed = None) -> Self:
        """Draw a congestion game on a ring, whose total cost is convex.

        Parameters
        ----------
        agents : int
            The number of agents, at least 2.
        seed : int or numpy.random.Generator, optional
            The seed.
        """
        agents, generator = as_count(agents, "agents", minimum=2), as_generator(seed)
        own = np.tile(np.arange(agents), 2)
        other = (own + np.repeat([-1, 1], agents)) % agents
        coupling = sparse.coo_array((generator.uniform(0.1, 0.24, own.size), (own, other)))
        curvature, benefit = generator.uniform(1.0, 2.0, (2, agents))
        return cls(coupling, curvature=curvature, benefit=benefit)

    @property
    def nash_equilibrium(self) -> Floats:
        """Where no agent gains by moving alone."""
        return self._solve(self._coupling)

    @property
    def social_optimum(self) -> Floats:
        """Where the sum of the costs is stationary."""
        return self._solve(self._coupling + self._coupling.T)

    def _solve(self, coupling: SparseMatrix) -> Floats:
        matrix = sparse.diags_array(self.parameters["curvature"]) + coupling
        return np.atleast_1d(spsolve(matrix.tocsc(), self.parameters["benefit"]))

    def __call__(self, u: ArrayLike) -> Floats:
        return self.evaluate({"u": u})["z"]


@kernel
def _costs(
    curvature: Floats, benefit: Floats, coupling: tuple[Ints, Ints, Floats], u: Floats, z: Floats
) -> None:
    for i in range(u.size):
        z[i] = 0.5 * curvature[i] * u[i] - benefit[i]
    add_product(coupling[0], coupling[1], coupling[2], 1.0, u, z)
    for i in range(u.size):
        z[i] *= u[i]


class WienerHammerstein(Diagram):
    """Linear dynamics, then a static map, then linear dynamics, for each agent.

    Parameters
    ----------
    plant : System
        The static map in the middle, such as a `StaticMap` or a `QuadraticGame`.
    actuator, sensor : StateSpace, TransferFunction or array_like, optional
        The dynamics before and after it, as for `Actuated` and `Filtered`; by default lags of 1 s.

    Examples
    --------
    Lags of 1 s before and 2 s after the map put a ramp 3 s behind:

    >>> import dynsys, plants
    >>> plant = plants.WienerHammerstein(plants.StaticMap(lambda u: 10 * u, 1), sensor=2.0)
    >>> run = dynsys.simulate(plant, 40.0, inputs={"u": lambda t: t})
    >>> print(run["z"][-1].round(2))
    [370.]
    """

    def __init__(
        self, plant: SystemLike, *, actuator: Dynamics = 1.0, sensor: Dynamics = 1.0
    ) -> None:
        chain = Filtered(Actuated(plant, actuator), sensor)
        super().__init__([chain], name=chain.name)


class SourceSeekers(Diagram):
    """Mobile agents that each measure, to maximize, the strength of a source where they stand.

    The input ``u`` is the commanded positions, which the state ``position`` follows with a lag.
    Agent i measures ``1 / (1 + |p_i − source|² / width²)``, less ``cohesion / width²`` times the
    squared change of its offset from each neighbour.

    Parameters
    ----------
    positions : array_like, shape (agents, dimension)
        Where the agents start, and the formation that they would keep.
    source : array_like, shape (dimension,)
        Where the source is.
    width : float, optional
        The distance at which its strength halves.
    time_constant : array_like, optional
        The lag of the agents' motion, in seconds.
    network : dynsys.Network, optional
        Who keeps formation with whom; by default nobody.
    cohesion : float, optional
        The weight on the formation.

    Examples
    --------
    One agent is sent to the source, and the other stays one width from it:

    >>> import dynsys, plants
    >>> plant = plants.SourceSeekers([[0.0, 0.0], [2.0, 0.0]], source=[1.0, 0.0])
    >>> run = dynsys.simulate(plant, 20.0, inputs={"u": [[1.0, 0.0], [2.0, 0.0]]})
    >>> print(run["z"][-1].round(4))
    [1.  0.5]
    """

    def __init__(
        self,
        positions: ArrayLike,
        source: ArrayLike,
        *,
        width: float = 1.0,
        time_constant: ArrayLike = 1.0,
        network: Network | None = None,
        cohesion: float = 0.1,
    ) -> None:
        start = as_floats(positions, "positions", ndim=2)
        agents = len(start)
        links = sparse.csr_array((agents, agents)) if network is None else network.adjacency
        if links.shape[0] != agents:
            raise InputError(f"There are {agents} positions, but the network has {links.shape[0]}.")
        weight = as_number(cohesion, "cohesion", sign="non-negative")
        field = Block(
            "seekers",
            inputs={"u": start.shape},
            outputs={"z": agents},
            parameters={
                "start": start,
                "source": shaped(source, start.shape[1:], "source"),
                "width": as_number(width, "width", sign="positive"),
                "links": (*csr_indices(links), weight * links.data),
            },
            output=_strength,
            sparsity={("z", "u"): links + sparse.eye_array(agents)},
        )
        moving = Lag(field, time_constant, x0=start).renamed({"u_applied": "position"})
        super().__init__([moving], name="seekers")


@kernel
def _strength(
    start: Floats,
    source: Floats,
    width: float,
    links: tuple[Ints, Ints, Floats],
    u: Floats,
    z: Floats,
) -> None:
    pointers, columns, weights = links
    for i in range(z.size):
        distance = strain = 0.0
        for c in range(source.size):
            distance += (u[i, c] - source[c]) ** 2
            for k in range(pointers[i], pointers[i + 1]):
                j = columns[k]
                strain += weights[k] * (u[i, c] - start[i, c] - u[j, c] + start[j, c]) ** 2
        z[i] = 1.0 / (1.0 + distance / width**2) - strain / width**2
