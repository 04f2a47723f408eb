"""A first-order plant whose optimum is known in closed form, as a project on disk."""

PLANT = """
model Plant
  parameter Real gain = 2;
  parameter Real tau(unit="s") = 60;
  input Real u(unit="L/min", start=1);
  input Real load(start=0);
  output Real y(unit="degC", start=0, fixed=true);
equation
  tau*der(y) = gain*u + load - y;
  assert(y < 50, "the tank boils");
end Plant;
"""
MODEL = """
model Model
  parameter Real gain = 1;
  input Real u(unit="L/min", start=1);
  input Real load(start=0);
  output Real y(unit="degC", start=0);
equation
  60*der(y) = gain*u + load - y;
end Model;
"""
# At rest the profit is price·(gain·u + load) − u², so the best u is price·gain/2.
STUDY = """
format = 1
duration = "40 min"
step = "10 s"

[components.plant]
source = "Plant.mo"
model = "Plant"

[controller]
method = "none"
source = "Model.mo"
model = "Model"
sample_time = "30 s"
maximize = "price*y - u^2"
prices = { price = 3 }

[controller.inputs]
u = { to = "plant.u", min = 0, max = 8 }

[controller.disturbances]
load = { from = "plant.load" }

[controller.measurements]
y = { from = "plant.y" }
"""


def write_project(folder, extra="", *, study=STUDY, plant=PLANT, model=MODEL):
    (folder / "Plant.mo").write_text(plant)
    (folder / "Model.mo").write_text(model)
    (folder / "tank.toml").write_text(study + extra)
    return folder / "tank.toml"
