within Plants;
package Examples "Models with events"
end Examples;
