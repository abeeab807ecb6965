"""The optimal power split of a hybrid aircraft: stages in, a plan and its proof out.

The problem
-----------
An aircraft has n equal propulsion systems, each with a turbine and a battery. Its flight is N
steps, of δ_k seconds each. Powers, fuel flows and energies are those of one system.

    control   P_k   the battery's chemical power in W, positive in discharge
    states    m_k   the aircraft's mass in kg, and E_k the stored energy in J, before step k

    minimise    J = n·Σ δ_k·((1 + σ_k)·φ_k + c_k(P_k)) + n·b·(E_0 − E_N)          in kg of fuel

    subject to  m_{k+1} = m_k − n·δ_k·φ_k                                         mass
                E_{k+1} = E_k − δ_k·P_k                                           energy
                φ_k = Φ_k(u_k),  u_k = max(D_k(m_k) − B_k(P_k), u_min) ≤ u_max    power balance
                P_min ≤ P_k ≤ P_max,  E_min ≤ E_{k+1} ≤ E_max                     the battery
                E_{k+1} ≥ F_k + s_k·(m_{k+1} − m̄_k),  m_{k+1} ≤ M_k               floors and caps

D is the power that the flight demands, which is convex in mass. B is what the battery supplies of
it after losses, which is concave. The turbine carries the load u that is left, and burns Φ(u) in
kg/s, which is convex and rising. `stages/equations.py` defines all three. The price b of
electricity is in kg/J, and c(P) = c₁·P + c₂·P² + wear·max(P, 0) is a cost of using the battery, in
kg/s. The surcharge σ is on fuel that also has to be carried for a later need. All three are zero
when only the fuel burnt counts. A floor (F in J at the mass m̄, with a slope s in J/kg)
or a cap (M in kg) keeps a reserve or a failure flyable from the end of a step. "The plant" is the
simulated aircraft, which flies these same equations.

Relaxing the power balance to φ ≥ Φ(u) and u ≥ D − B makes the problem convex. That relaxation is
from Doff-Sotta, Cannon and Bacic, "Predictive energy management for hybrid electric aircraft
propulsion systems", which is called "the paper" here. It loses nothing unless wasting fuel pays.

Optimality
----------
By the minimum principle, each P_k minimises its step's Hamiltonian

    H_k = w_k·φ_k + c_k(P_k) + λ_k·P_k.

The energy costate λ, in kg/J, is the fuel that one more stored joule would save. It is constant
until the energy touches a bound, where it falls (on a floor) or rises (on a full battery), and it
ends at b. The mass costate w is the net cost of burning one kg. It ends at 1, and is lower before,
because a lighter aircraft needs less power later. The ratio λ/w is the equivalence factor, which
an equivalent consumption minimisation strategy (ECMS) would have to guess.

The method
----------
    problem.py       the `Problem` that is asked, and the `Plan` that answers it
    planners.py      `solve`, which chooses the planner that a problem needs
    convex.py        the planner of the problem above
    admm.py          its iteration, from its first plan to its verdict
    projection.py    its projection onto the limits of power and energy, which gives λ
    rollout.py       the forward pass: fly a plan exactly, for an upper bound on the optimum
    certificate.py   the backward pass: w and the duality gap, for a lower bound
    mass_limits.py   limits that involve the mass, turned into floors for the projection
    least_energy.py  the floor and the cap that a reserve or a failure asks for
    dwell.py         which counts of running turbines are allowed when
    schedule/        when to stop turbines: a mixed-integer search above this solver
    cells/           real cells: an outer iteration above this solver
    paper/           the paper's own iteration, for comparison
"""

# How a solve can end.
OPTIMAL, ITERATION_LIMIT, INFEASIBLE = 0, 1, 2
