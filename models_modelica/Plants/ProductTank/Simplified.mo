within Plants.ProductTank;
model Simplified "The controller's model: power in proportion to production"
  extends Plants.ProductTank.BaseClasses.Store;

  parameter Real specific(unit="MW.h/t") = 1 "Energy for a tonne";
equation
  needed = specific*make;
end Simplified;
