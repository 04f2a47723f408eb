within Plants.ProductTank;
model Unit "The plant: losses grow with the square of the production"
  extends Plants.ProductTank.BaseClasses.Store;

  parameter Real specific(unit="MW.h/t") = 0.8 "Energy for a tonne, without the losses";
  parameter Real losses(unit="MW.h2/t2") = 0.02 "Coefficient of the losses";
equation
  needed = specific*make + losses*make^2;
end Unit;
