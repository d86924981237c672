// Package faults is the fault suite, and has only tests. Several hosts, each with
// a real plugin process, keep evaluating and tracking while something breaks;
// afterwards Redis must equal the suite's own ledger.
//
// CLIPSMT_FAULTS=long selects the long form, which prints the table in docs/faults.md.
package faults
