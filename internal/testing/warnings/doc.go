// Package warnings tests, through a real client, provider, plugin and Redis,
// that a spoiled metric raises a warning and that an ordinary run raises none.
package warnings
