"""The load rejection of the ATP trace with true delays. It shares no code with hmmlab.

Each mode of the line is a row of lossless sections, with each section's resistance lumped at its
two ends. The rest is stepped by the trapezoidal rule. All is in pu of 100 MVA and 345 kV.
"""

import numpy as np

W, OHMS = 2 * np.pi * 60, 1190.25
TO_PHASES = np.array([[1, 1, 0], [1, -0.5, 0.75**0.5], [1, -0.5, -(0.75**0.5)]])
TO_MODES, MODES = np.linalg.inv(TO_PHASES), np.arange(3)
SURGE = np.array([671.2124, 300.1753, 300.1753]) / OHMS
TRAVEL = np.array([2.234813e-3, 1.665732e-3, 1.665732e-3])
RESISTANCE = np.array([0.08294714, 0.04147357, 0.04147357]) * 482.2293 / OHMS
SOURCE, WINDING, LOAD = 1e-4 + 1e-3j, 1e-3 + 8e-3j, 0.25
KNEE, MAGNETIZING, SATURATED, CORE_LOSS = 1.1, 0.05, OHMS / (W * 0.101), 1 / 80


def steady_state(sections):
    """For 1 pu at the core: the waves that leave each section's ends, and other phasors."""
    out = 1 / (WINDING + LOAD)
    into = current = out + CORE_LOSS + MAGNETIZING / 1j
    far = voltage = 1 + WINDING * into
    half, turn, waves = RESISTANCE[1] / sections / 2, np.exp(1j * W * TRAVEL[1] / sections), []
    for _ in range(sections):
        voltage += half * current
        forward, back = (
            (voltage + SURGE[1] * current) / 2 * turn,
            (voltage - SURGE[1] * current) / 2,
        )
        waves.insert(0, (forward, back))
        current = (forward - back / turn) / SURGE[1]
        voltage = forward + back / turn + half * current
    return np.array(waves).T, voltage + SOURCE * current, current, far, into, out


def bergeron(sections, step, end=0.3):
    """The voltages at the line's far end, every 50 µs."""
    waves, emf, fed, far, into, out = steady_state(sections)
    modal, phases = np.array([0, 1, -1j]) / emf, np.exp(-2j * np.pi / 3 * MODES) / emf
    late, whole = np.modf(TRAVEL / sections / step)
    whole, late, count, h = whole.astype(int), late[:, None], round(end / step), W * step / 2
    past, r = whole.max() + 2, RESISTANCE / sections
    forward, back = np.zeros((2, count + past, 3, sections))
    turning = np.exp(1j * W * step * np.arange(1 - past, 1))[:, None, None] * modal[:, None]
    forward[:past], back[:past] = (turning * waves[0]).real, (turning * waves[1]).real
    fed, source_drop = (fed * modal).real, (1j * SOURCE.imag * fed * modal).real
    into, out, into_drop, out_drop, flux, core = (
        (x * phases).real for x in (into, out, *1j * WINDING.imag * np.array([into, out]), -1j, 1)
    )
    line, winding = TO_PHASES @ np.diag(SURGE + r / 2) @ TO_MODES, WINDING.imag / h
    feeding = np.linalg.inv(line + np.eye(3) * (WINDING.real + winding))
    closed, found = np.ones(3), [(far * phases).real]
    for now in range(past, past + count):
        t = (now - past + 1) * step
        right, left = (
            (1 - late) * own[now - whole, MODES] + late * own[now - whole - 1, MODES]
            for own in (forward, back)
        )
        drop = SURGE[:, None] * 2 * (right[:, :-1] - left[:, 1:]) / (2 * SURGE + r)[:, None]
        back[now, :, :-1], forward[now, :, 1:] = right[:, :-1] - drop, left[:, 1:] + drop

        drive = np.array([0, np.cos(W * t), np.sin(W * t)]) - 2 * left[:, 0] + source_drop
        new = (drive + SOURCE.imag / h * fed) / (SOURCE.real + SOURCE.imag / h + SURGE + r / 2)
        fed, source_drop = new, SOURCE.imag / h * (new - fed) - source_drop
        forward[now, :, 0] = left[:, 0] + SURGE * fed

        arriving = TO_PHASES @ (2 * right[:, -1])
        before, after = arriving + winding * into + into_drop, winding * out + out_drop
        load, start = closed / (LOAD + WINDING.real + winding), flux + h * core
        flux = start + h * core
        for _ in range(2):  # the second pass has the right side of the knee
            beyond = abs(flux) > KNEE
            slope = np.where(beyond, SATURATED, MAGNETIZING)
            drawn = slope * start + beyond * np.sign(flux) * KNEE * (MAGNETIZING - SATURATED)
            matrix = feeding + np.diag(load + CORE_LOSS + slope * h)
            core = np.linalg.solve(matrix, feeding @ before - load * after - drawn)
            flux = start + h * core
        new_into, new_out = feeding @ (before - core), load * (core + after)
        into_drop = winding * (new_into - into) - into_drop
        out_drop = winding * (new_out - out) - out_drop
        closed = closed * (new_out * out > 0) if t > 0.1 else closed
        into, out = new_into, new_out * closed
        back[now, :, -1] = right[:, -1] - SURGE * (TO_MODES @ into)
        found.append(arriving - line @ into)
    return np.array(found)[:: round(5e-5 / step)]
