// Package experiment says what an experiment is: its [Spec], the identity of
// its units, and the record of each [Run].
//
// Read specs from a YAML file or a folder of them with [Load], or write them in Go,
// where a zero field means its default. docs/spec.md lists every key.
package experiment
