within Plants.Examples;
package BaseClasses "What the examples share"
end BaseClasses;
