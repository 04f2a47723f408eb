within Plants.Evaporator;
package BaseClasses "What the plant and its simplified model have in common"
end BaseClasses;
