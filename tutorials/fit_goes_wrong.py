# %% [markdown]
# # When a fit goes wrong
#
# A curve through the data proves little. Here one simulated process is tested badly in three ways.
# Each could give a wrong model, and ctrldesign says what the log does and does not show.

# %%
import numpy as np

from ctrldesign import PID, LinearPlant, Scenario, Step, design_dmc, simulate, tune
from ctrldesign.reports import model_report
from identification import Process, Refusal, identify, read_log

truth = Process.parse("2exp(-10s)/(100s+1)")
rng = np.random.default_rng(0)


def record_of(valve, output, **setpoint):
    log = read_log({"Valve": valve, "Output": output, **setpoint}, sample_time=2, time_unit="s")
    return log.record(["Valve"], ["Output"], setpoints=list(setpoint))


def measured(valve):
    return truth.simulate(valve, sample_time=2) + rng.normal(0, 0.03, len(valve))


# %% [markdown]
# ## 1. The test stopped too soon
#
# The fit is excellent, but the log ends before the response does, so the gain is an extrapolation.
# The first slope is well known, and that is all a PID needs. DMC needs the gain, and refuses.

# %%
valve = np.repeat([0.0, 5.0], [20, 35])
short = identify(record_of(valve, measured(valve)))
print(f"{short.process} fits {short.fit['Output']:.0f} %, and is {short.grade.level}")
model_report(short).save("too-short.html")
print(tune(short, "pi").controller)
try:
    design_dmc(short)
except Refusal as refusal:
    print(refusal.cause, refusal.remedy, sep="\n")

# %% [markdown]
# ## 2. The valve is not linear
#
# It does twice as much above its usual opening as below. One gain cannot describe both, so the
# model has the valve's curve, and settings are made safe where it is steepest.

# %%
valve = np.repeat([0.0, 5, 0, -5, 0], [20, 250, 250, 250, 250])
curved = identify(record_of(valve, measured(np.where(valve > 0, valve, valve / 2))))
print(curved)

# %% [markdown]
# ## 3. The loop was in automatic
#
# With a steady setpoint, the valve only answers the output. Least squares would find the inverse of
# the controller, with the wrong sign, and not the process. The log is refused.

# %%
plant, controller = LinearPlant.single(truth), PID(kc=1.5, ti=80)
drift = [Step(size, 20.0 * k) for k, size in enumerate(rng.normal(0, 0.05, 100))]
run = simulate(plant, controller, Scenario(2000, 2, loads=drift, noise=[0.03]))
try:
    identify(record_of(run.inputs[:, 0], run.measured[:, 0]))
except Refusal as refusal:
    print(refusal.cause, refusal.remedy, sep="\n")

# %% [markdown]
# ## The remedy
#
# Leave the loop closed, step its setpoint both ways, and give that column to the fit.

# %%
steps = [Step(5, 100), Step(-10, 700), Step(5, 1400)]
run = simulate(plant, controller, Scenario(2000, 2, setpoints=steps, loads=drift, noise=[0.03]))
sound = identify(record_of(run.inputs[:, 0], run.measured[:, 0], Setpoint=run.setpoints[:, 0]))
print(f"Fitted: {sound.process} ({sound.grade.level})\nTruth:  {truth}")
