within Plants.Building;
package BaseClasses "What the plant and its simplified model have in common"
end BaseClasses;
