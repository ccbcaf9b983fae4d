"""Our building's equations as docs/models.md states them, written afresh in SI units for an FMU.

It is integrated in small explicit steps, and shares no code with the package.
"""

import math

KELVIN = 273.15
VENTILATION, AIR_TO_STRUCTURE, AIR_S = 0.45, 6.0, 6 * 3600
WALL = 1 / (1 / (1 - VENTILATION) - 1 / AIR_TO_STRUCTURE)
SUBSTEPS = 30
PARAMETERS = {"design_kw": 1.0, "tau": 1.0, "area": 0.0, "late": 0.0, "T_start": KELVIN}
INPUTS = {"T_out": "K", "sun": "W/m2", "taps": "1", "hour_of_day": "h", "Q_got": "W"}
OUTPUTS = {"Q": "W", "T_air": "K", "E": "J"}


class Equations:
    def declare(self):
        vars(self).update(dict.fromkeys(INPUTS | OUTPUTS, 0.0), **PARAMETERS, state=None)

    def after(self, heat_w, outdoor_k, step_s):
        """The air and the structure at the end of a step, and the air's mean."""
        (air, wall), mean, dt = self.state, 0.0, step_s / SUBSTEPS
        for _ in range(SUBSTEPS):
            inward = AIR_TO_STRUCTURE * (wall - air)
            air += dt / AIR_S * (heat_w / self.loss + inward - VENTILATION * (air - outdoor_k))
            wall += dt / self.tau * (-inward - WALL * (wall - outdoor_k))
            mean += air / SUBSTEPS
        return air, wall, mean

    def to_reach(self, air_k, step_s):
        cold, warm = (self.after(w, self.T_out, step_s)[0] for w in (0.0, 1e5))
        return 1e5 * (air_k - cold) / (warm - cold)

    def do_step(self, current_time, step_size):
        design_w = 1000 * self.design_kw
        if self.state is None:
            self.loss, air = design_w / 33, KELVIN + 21 - 7 / 24
            share = AIR_TO_STRUCTURE / (AIR_TO_STRUCTURE + WALL)
            self.state = air, self.T_start + share * (air - self.T_start)
        else:  # the step before, with the heat that came
            gains_w, water_w, outdoor_k = self.before
            self.state = self.after(max(self.Q_got - water_w, 0) + gains_w, outdoor_k, step_size)[
                :2
            ]
        hour = (self.hour_of_day - self.late) % 24
        setpoint = KELVIN + (20 if hour >= 22 or hour < 5 else 21)
        aim = setpoint + (self.state[0] - setpoint) * math.exp(-step_size / 3600)
        bearable_w = max(self.to_reach(KELVIN + 24, step_size), 0)
        gains_w = min(0.09 * design_w + self.area * self.sun, bearable_w)
        space_w, water_w = (
            max(self.to_reach(aim, step_size) - gains_w, 0),
            0.08 * design_w * self.taps,
        )
        self.before, self.Q = (gains_w, water_w, self.T_out), space_w + water_w
        air, wall, self.T_air = self.after(space_w + gains_w, self.T_out, step_size)
        self.E = self.loss * (AIR_S * air + self.tau * wall)
        return True
