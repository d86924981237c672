// Package promises tests the working tree against each release, which it builds
// from git history: what a program used in a release still works, and what a
// release stored still opens. Its tests skip outside a clone with that history.
package promises
