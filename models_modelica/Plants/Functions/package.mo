within Plants;
package Functions "Correlations that several plants use"
end Functions;
