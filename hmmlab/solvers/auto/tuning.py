"""The constants that trade the speed of `auto` against its accuracy, each with its reason."""

import math

import numpy as np

# The error budget, in shares of `tol`. Each is a local error, and several add up in a waveform.
RINGING = 0.12  # what is dropped on leaving the micro gear
STEP_ERROR = 0.07  # within one implicit step
MIDDLE_NEWTON, MACRO_NEWTON = 5e-3, 1e-3  # unlike the step's error, these pass to the next step
DEAD_ZERO_SEQUENCE = 0.01
# What a late switch may do to its own device. Among hundreds of devices some limiter switches every
# few milliseconds and matters little, so this grows with the square of their number.
LEAST_LATENESS, MOST_LATENESS, FEW_DEVICES = 1e-3, 0.05, 30
# Errors that pass to the next step are held smaller by as much as the run is known to magnify
# them, but not into the rounding errors.
FINEST_TOL = 1e-7
FAINT_SEED = 0.01  # a growing mode may start from this much less than they are

# Implicit steps are simple fractions or multiples of a cycle. Then the factors of one step serve
# the next, and the step of a cycle ago predicts this one.
_DIVISIONS = [1024, 512, 256, 128, 64, 32, 16, 12, 8, 6, 5, 4, 3, 2, 1.5]
STEP_CYCLES = np.append(1 / np.array(_DIVISIONS), [1, 1.5, 2, 3, 4, 6, 8, 11, 14, 18])
LONGEST_MIDDLE = 1.75  # cycles; a polynomial of degree eight cannot follow more
# The errors of shorter steps than this add up in the ringing that they follow, so they must be
# smaller in proportion. Now and then one step of this length tries whether it can be dropped.
SHORT_STEP, LEAP_EVERY = 1 / 3, 12  # cycles; steps
LEAP_ERROR = 0.6  # of `STEP_ERROR`, which sees only a third of a ringing that is dropped
SEVENTH = 0.5  # how much the seventh Legendre polynomial counts as an error, up to such a step
# Accepted steps before a rejected length is tried again. It doubles with each further rejection.
FIRST_DELAY, LONGEST_DELAY = 2, 60

# While the circuit rings, a higher order costs more in the devices' products than its steps gain.
MICRO_ORDER = 20
TAIL_ALLOWANCE = 30.0  # times `taylor`'s: what those products leave out stays near 1 % of `tol`

# Changing gear. Costs are in micro-steps.
IMPLICIT_COST = 6  # of one attempt at an implicit step
FORCE_COST = 7  # more in an unbalance, times its forces cubed over the state vector's length
MOST_CREDIT = 12.0  # attempts that may be lost before the micro gear takes over
WINDOW_STEPS = 10  # over which the ringing is measured: several periods of the fastest
USUAL_MICRO_STEP = 2.2e-4  # s, until one has been taken

# The stability monitor. A growth rate moves with the operating point, so what can grow unseen goes
# with the distance moved times the time since the last check.
UNSEEN, UNSEEN_AT_STOP = 0.2, 0.02  # pu s, at which it checks
LEAST_MOVE, SWITCHING_MOVE = 0.04, 0.5  # pu: what a steady state and a switching count as
# A check that finds a mode takes the run back, so waiting longer loses no accuracy.
WAIT_GROWTH, LONGEST_WAIT = 5.0, 5.0  # a factor; s
SHORTEST_GROWTH = 0.12  # s; in less, no mode grows far from below `tol`
# The micro gear checks too, if it has lasted the first and may last the second.
FIRST_STALL, LONGEST_RINGING = 0.4, 1.0  # s
LEAST_GROWTH = 0.01  # 1/s; a lossless loop has 0, give or take rounding
FASTEST_SWING = 2 * math.pi * 3  # rad/s; the longest step follows a slower mode

# The verification run is made if the study may magnify errors: by a growing mode, by switches that
# turn an error in their signal into a larger one in the states, or by a wide swing.
MAGNIFYING_GROWTH = 0.5  # 1/s
MAGNIFYING_SWITCH = 3.0  # a non-windup limit magnifies by 1 at most
MANY_SWITCHES = 20  # in the micro gear, once the ringing should have died
WIDE_SWING = math.radians(60)
# Its `tol`, and the difference allowed, in shares of the first run's. The runs are compared at some
# instants only.
TIGHTER, AGREEMENT = 0.03, 0.5
AFTERMATH = 1.0  # s that it must cover after the last of those: half a slow swing
VERIFYING_SHARE = 0.4  # of the first run's work, at most
